package keys

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
)

// item is one key or certificate.
type item struct {
	public      crypto.PublicKey
	certificate *x509.Certificate
	private     crypto.PrivateKey
	// secret marks a private key, even one that cannot be read.
	secret bool
	// err says why a recognisable key cannot be used.
	err error
}

// parseDER goes by content, as PEM labels are often wrong. It returns nil if
// der is no key.
func parseDER(der []byte) []item {
	var outer asn1.RawValue
	rest, err := asn1.Unmarshal(der, &outer)
	if err != nil || outer.Tag != asn1.TagSequence {
		return nil
	}
	if len(bytes.TrimSpace(rest)) == 0 {
		der = outer.FullBytes
	}
	if private, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return []item{{private: private, secret: true}}
	}
	if private, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return []item{{private: private, secret: true}}
	}
	if private, err := x509.ParseECPrivateKey(der); err == nil {
		return []item{{private: private, secret: true}}
	}
	if public, err := x509.ParsePKIXPublicKey(der); err == nil {
		return []item{{public: public}}
	}
	if public, err := x509.ParsePKCS1PublicKey(der); err == nil {
		return []item{{public: public}}
	}
	certificates, err := x509.ParseCertificates(der)
	if err != nil {
		return unusableDER(der)
	}
	items := make([]item, len(certificates))
	for i, certificate := range certificates {
		items[i] = item{public: certificate.PublicKey, certificate: certificate}
	}
	return items
}

// unusableDER recognises an encrypted or unsupported key by its outline.
func unusableDER(der []byte) []item {
	var outline struct {
		Algorithm pkix.AlgorithmIdentifier
		Key       asn1.RawValue
	}
	if _, err := asn1.Unmarshal(der, &outline); err != nil {
		return nil
	}
	switch outline.Key.Tag {
	case asn1.TagBitString:
		return []item{{err: errKeyType}}
	case asn1.TagOctetString:
		return []item{{secret: true, err: errEncrypted}}
	}
	return nil
}

// isAuthority reports whether c stands above another of the certificates, in
// whatever order they come. The CA flag alone does not say so: OpenSSL sets it
// on every self-signed certificate.
func isAuthority(c *x509.Certificate, items []item) bool {
	for _, it := range items {
		other := it.certificate
		if other == nil || bytes.Equal(other.RawSubjectPublicKeyInfo, c.RawSubjectPublicKeyInfo) {
			continue
		}
		if issued(c, other) {
			return true
		}
		// A chain may lack the link between the two.
		selfIssued := bytes.Equal(other.RawIssuer, other.RawSubject)
		if (c.IsCA || c.Version < 3) && !selfIssued && !issued(other, c) {
			return true
		}
	}
	return false
}

func issued(parent, child *x509.Certificate) bool {
	return parent.CheckSignature(child.SignatureAlgorithm, child.RawTBSCertificate, child.Signature) == nil
}
