package pins

import (
	"errors"
	"net/http"
	"time"
	"unsafe"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/wire/held"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// room is shared by all gateways in the process, before and after a reload.
var room = held.NewRoom(256 << 20)

var (
	errMultipart = refusal.Ambiguous.Saying("This route takes no multipart body.").
			Because("an upstream may merge a multipart body with the pinned query; send a plain form, or the data by itself")
	errGrown = refusal.BodyTooLarge.Saying("The body has too many events for its limit.").
			Because("the pins would make the body several times the route's max_body; send smaller batches, or raise it")

	// outdated are the headers that describe a body's bytes as they were sent, folded.
	outdated = []string{"content-encoding", "content-md5", "content-digest", "repr-digest", "digest"}
)

// Body sets the JSON pins, and refuses a form that would overrule a pin. It reads
// no other body. A hold that it returns must be released when the request ends.
func (p *Plan) Body(r *http.Request, now func() time.Time) (*held.Hold, *refusal.Refusal) {
	// What follows an extended CONNECT is a WebSocket, and no body.
	if r.ContentLength == 0 || r.Body == nil || routes.ConnectProtocol(r) != "" {
		return nil, nil
	}
	upstream.KeepEndToEnd(r.Header, describing)
	var limit config.Size
	var hasQuery, hasJSON bool
	for each := range p.enforced {
		hasQuery, hasJSON = hasQuery || each.rules.query != nil, hasJSON || each.rules.fields != nil
		if own := each.rules.route.MaxBody; own != 0 && (limit == 0 || own < limit) {
			limit = own
		}
	}
	switch d := declaredBy(r.Header); {
	case hasQuery && d.isMultipart():
		return nil, errMultipart
	case hasJSON || d.isForm():
		hold := room.Hold(int64(limit), now)
		refused := p.replaceBody(r, d, hold, hasJSON, int(limit))
		if refused != nil {
			hold.Release()
			if !hasJSON && refused.Is(refusal.BodyTooLarge) {
				refused = refused.Saying(refused.Description + " That limit is for forms: if it is none, declare another Content-Type.")
			}
		}
		return hold, refused
	case d.isUntyped() && r.Method == http.MethodPost:
		// Rack reads such a body as a form. This is what RFC 9110 takes it for.
		r.Header.Set("Content-Type", "application/octet-stream")
	}
	return nil, nil
}

func (p *Plan) replaceBody(r *http.Request, d declared, hold *held.Hold, hasJSON bool, limit int) *refusal.Refusal {
	sent, refused := hold.Read(r)
	if refused != nil {
		return refused
	}
	if len(sent) == 0 {
		return hold.Forward(r, nil)
	}
	gzipped, refused := d.gzipped()
	body := sent
	if gzipped {
		body, refused = hold.Gunzip(sent)
	}
	switch {
	case refused != nil:
		return refused
	case !hasJSON:
		// Go reads a form without unpacking it, and Express unpacks it first.
		if refused = p.checkForm(body); refused == nil && gzipped {
			refused = p.checkForm(sent)
		}
		body = sent
	default:
		upstream.Remove(r, outdated)
		if body, refused = p.setFields(body, hold, limit); refused == nil && (d.isForm() || d.isUntyped()) {
			refused = p.checkForm(body)
		}
	}
	if refused != nil {
		return refused
	}
	return hold.Forward(r, body)
}

func (p *Plan) checkForm(body []byte) *refusal.Refusal {
	text := unsafe.String(unsafe.SliceData(body), len(body)) // a copy would be outside the room
	for each := range p.enforced {
		if name, found := each.rules.inForms.In(text); found {
			return refusal.Ambiguous.Saying("The body is a form with a parameter that this route sets or removes; leave it out, or declare another Content-Type.").
				Because("the body can be read as a form with %.40q, which would overrule a pin; leave that out, or declare what the body is", name)
		}
	}
	return nil
}

func (p *Plan) setFields(body []byte, hold *held.Hold, limit int) ([]byte, *refusal.Refusal) {
	for each := range p.enforced {
		if each.rules.fields == nil || len(body) == 0 {
			continue
		}
		var values []string
		for i, pin := range each.rules.pins {
			if pin.In == config.InJSON {
				values = append(values, each.values[i])
			}
		}
		changed, err := each.rules.fields.Set(body, values, func(size int) error {
			switch {
			case size > 5*limit+1<<20:
				return errGrown
			case !hold.Resize(len(body) + size):
				return held.ErrNoRoom
			}
			return nil
		})
		if refused, ours := errors.AsType[*refusal.Refusal](err); ours {
			return nil, refused
		} else if err != nil {
			return nil, refusal.InvalidRequest.Saying("The body must be a JSON object, an array of objects, or NDJSON, but "+err.Error()+".").
				Because("the route has pin json, and in the body %v; send JSON objects", err)
		}
		body = changed
	}
	return body, nil
}
