package credentials

import (
	"net/http"
)

// Removed keeps the credentials that gateways have taken out of one request,
// for a gateway further in. It must not be copied once it is in use.
type Removed struct {
	list []Credential
	room [2]Credential
}

// Note keeps what is about to be removed from r: all in sources but keep. A
// subprotocol goes in any case.
func (m *Removed) Note(sources Sources, r *http.Request, keep *Source) {
	var buffer [2]Credential
	found, _ := sources.Read(r, buffer[:0]) // what one gateway cannot read, none gets
	for _, credential := range found {
		if credential.Value != "" && (credential.From != keep || keep.Kind == WebSocket) {
			m.add(credential)
		}
	}
}

// Inherit keeps what outer has.
func (m *Removed) Inherit(outer *Removed) {
	for _, credential := range outer.list {
		m.add(credential)
	}
}

func (m *Removed) add(credential Credential) {
	if m.list == nil {
		m.list = m.room[:0]
	}
	m.list = append(m.list, credential)
}

// AppendTo adds to found what stood in one of these sources. m may be nil.
func (m *Removed) AppendTo(found []Credential, sources Sources) []Credential {
	if m == nil {
		return found
	}
	for _, credential := range m.list {
		if source := sources.Find(credential.From.Kind, credential.From.Name); source != nil {
			found = append(found, Credential{Value: credential.Value, From: source, Removed: true})
		}
	}
	return found
}
