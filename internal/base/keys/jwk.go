package keys

import (
	"crypto"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/MicahParks/jwkset"
)

// JWKS writes the public document for keys. It leaves HMAC secrets out.
func JWKS(keys []Key) ([]byte, error) {
	set := jwkset.JWKSMarshal{Keys: []jwkset.JWKMarshal{}}
	for _, key := range keys {
		if _, secret := key.Material.([]byte); secret {
			continue
		}
		jwk, err := toJWK(key.Material)
		if err != nil {
			return nil, err
		}
		jwk.KID, jwk.ALG, jwk.USE = key.ID, jwkset.ALG(key.Alg), jwkset.UseSig
		set.Keys = append(set.Keys, jwk)
	}
	return json.Marshal(set)
}

func toJWK(public crypto.PublicKey) (jwkset.JWKMarshal, error) {
	jwk, err := jwkset.NewJWKFromKey(public, jwkset.JWKOptions{Validate: jwkset.JWKValidateOptions{SkipAll: true}})
	if err != nil {
		return jwkset.JWKMarshal{}, errKeyType
	}
	return jwk.Marshal(), nil
}

// thumbprint follows RFC 7638: the required members, in alphabetical order.
func thumbprint(public crypto.PublicKey) (string, error) {
	jwk, err := toJWK(public)
	if err != nil {
		return "", err
	}
	members := map[string]string{"kty": string(jwk.KTY)}
	for name, value := range map[string]string{"crv": string(jwk.CRV), "e": jwk.E, "n": jwk.N, "x": jwk.X, "y": jwk.Y} {
		if value != "" {
			members[name] = value
		}
	}
	canonical, err := json.Marshal(members)
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256(canonical)
	return base64.RawURLEncoding.EncodeToString(sum[:]), nil
}

func publicJWK(o jsonObject) (Key, error) {
	switch {
	case o.has("d") || o.has("p") || o.has("q"):
		return Key{}, errPrivate
	case o.text("kty") == "oct":
		return Key{}, errors.New("it is a symmetric key, which only the `secret` option takes")
	}
	if err := o.checkPurpose("verify"); err != nil {
		return Key{}, err
	}
	material, err := o.material()
	if err != nil {
		return Key{}, err
	}
	if err := checkPublic(material); err != nil {
		return Key{}, err
	}
	key := Key{o.id(), o.text("alg"), material}
	if key.Alg != "" && !key.Fits(key.Alg) {
		return Key{}, fmt.Errorf("its alg %s does not suit its type or curve", key.Alg)
	}
	return key, nil
}

// checkPurpose refuses a JWK that is meant for anything but operation.
func (o jsonObject) checkPurpose(operation string) error {
	if o.has("use") && o.text("use") != "sig" {
		return errors.New(`it is not a signature key: its use is not "sig"`)
	}
	if o.has("key_ops") && !slices.Contains(o.texts("key_ops"), operation) {
		return fmt.Errorf("it is not a signature key: its key_ops lacks %q", operation)
	}
	if o.has("alg") && !slices.Contains(Algorithms(), o.text("alg")) {
		return errors.New("its alg is not a supported signature algorithm")
	}
	return nil
}

// material gives jwkset the key's numbers only, because it refuses a whole key
// over a detail such as the malformed x5t that Auth0 publishes.
func (o jsonObject) material() (crypto.PublicKey, error) {
	if chain := o.texts("x5c"); len(chain) > 0 && !o.has("n") && !o.has("x") {
		key, err := certifiedKey(chain[0])
		return key.Material, err
	}
	number := func(name string) string { return toURLAlphabet.Replace(o.text(name)) }
	jwk, err := jwkset.NewJWKFromMarshal(jwkset.JWKMarshal{
		KTY: jwkset.KTY(o.text("kty")), CRV: jwkset.CRV(o.text("crv")),
		N: number("n"), E: number("e"), X: number("x"), Y: number("y"),
		D: number("d"), P: number("p"), Q: number("q"), DP: number("dp"), DQ: number("dq"), QI: number("qi"),
	}, jwkset.JWKMarshalOptions{Private: true}, jwkset.JWKValidateOptions{SkipMetadata: true})
	// The library's errors quote their input, so they are not passed on.
	if errors.Is(err, jwkset.ErrUnsupportedKey) {
		return nil, errKeyType
	}
	if err != nil {
		return nil, errors.New("the JWK's numbers are missing or invalid; export it again")
	}
	return jwk.Key(), nil
}

func (o jsonObject) isJWK() bool { return o.has("kty") }

// holdsKey reports whether the object is a JWK, a JWKS or a map with a key in it.
func (o jsonObject) holdsKey() bool {
	if _, isSet := o.entries(); isSet || o.isJWK() {
		return true
	}
	for _, value := range o {
		if found, err := unwrap(value); !errors.Is(err, errNoKey) && (found.object == nil || found.object.isJWK()) {
			return true
		}
	}
	return false
}

// entries returns the members of a JWKS. One that is no object comes back empty.
func (o jsonObject) entries() ([]jsonObject, bool) {
	var list []json.RawMessage
	if json.Unmarshal(o["keys"], &list) != nil {
		return nil, false
	}
	entries := make([]jsonObject, len(list))
	for i, raw := range list {
		if json.Unmarshal(raw, &entries[i]) != nil {
			entries[i] = nil
		}
	}
	return entries, true
}

// id also takes a number: without its id, a key would answer to every kid.
func (o jsonObject) id() string {
	var number json.Number
	if json.Unmarshal(o["kid"], &number) == nil {
		return number.String()
	}
	return o.text("kid")
}

func (o jsonObject) has(name string) bool {
	value := string(o[name])
	return value != "" && value != "null" && value != `""`
}

// text is empty for a member that is absent or no string.
func (o jsonObject) text(name string) string {
	var value string
	if json.Unmarshal(o[name], &value) != nil {
		return ""
	}
	return value
}

func (o jsonObject) texts(name string) []string {
	var values []string
	if json.Unmarshal(o[name], &values) != nil {
		return nil
	}
	return values
}
