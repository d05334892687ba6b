package sessions

import (
	"crypto/hmac"
	"crypto/sha256"
	"net/http"
	"net/netip"
	"slices"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/refusal"
)

// Client is what a token can be bound to.
type Client struct {
	// Network comes from NetworkOf.
	Network           netip.Addr
	UserAgent, Device string
	// Early is set for a request in early data (0-RTT), which proves no address.
	Early bool
}

// ClientOf describes the sender of a request, which came from address.
func ClientOf(r *http.Request, address netip.Addr) Client {
	return Client{NetworkOf(address), r.Header.Get("User-Agent"), r.Header.Get("X-Device-Id"), IsEarly(r)}
}

// IsEarly reports whether r came before its TLS handshake was complete, here
// or at a proxy in front (RFC 8470). A client that lies only refuses itself.
func IsEarly(r *http.Request) bool {
	return r.TLS != nil && !r.TLS.HandshakeComplete || len(r.Header["Early-Data"]) > 0
}

// checkAddress refuses a client whose address an app needs and cannot trust.
func (c Client) checkAddress(app *config.App) *refusal.Refusal {
	if c.Early && slices.Contains(app.Bind, names.BindIP) {
		return refusal.TooEarly
	}
	return nil
}

// NetworkOf cuts an IPv6 address to its /64, in which hosts move freely.
func NetworkOf(address netip.Addr) netip.Addr {
	if address = address.Unmap(); address.Is6() {
		return netip.PrefixFrom(address.WithZone(""), 64).Masked().Addr()
	}
	return address
}

// digest hides one part of a client from whoever reads a token or the store.
func (c Client) digest(key []byte, part string) string {
	value := c.Device
	switch part {
	case names.BindIP:
		value = c.Network.String()
	case names.BindUserAgent:
		value = c.UserAgent
	}
	return encoding.EncodeToString(tag(key, []byte(part+"="+value))[:12])
}

func tag(key, message []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(message)
	return mac.Sum(nil)
}

func bindsDevice(app *config.App) bool { return slices.Contains(app.Bind, names.BindDevice) }

var (
	errNoDevice    = refusal.InvalidRequest.Saying("This app needs a device id: send device_id, or the X-Device-Id header.")
	errOtherDevice = refusal.BindingMismatch.Saying("The session belongs to another device.").
			Because("the X-Device-Id is not the one that the session began with; start a new session")
)

// pinDevice notes a session's device, which never changes afterwards.
func (r *record) pinDevice(app *config.App, client Client) *refusal.Refusal {
	if !bindsDevice(app) {
		return nil
	}
	device := client.digest(r.Key, names.BindDevice)
	switch {
	case r.Device == "" && client.Device == "":
		return errNoDevice
	case r.Device != "" && r.Device != device:
		return errOtherDevice
	}
	r.Device = device
	return nil
}
