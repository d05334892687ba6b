package held

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/authgate/authgate/internal/base/refusal"
)

const (
	firstChunk = 4 << 10
	chunkSize  = 32 << 10
)

// ErrNoRoom is the refusal of a body that does not fit beside the others.
var ErrNoRoom = refusal.Unavailable.Saying("The gateway holds too many bodies; try again later.").
	Because("the room for held bodies is full, or this slow one had to give way; send it again, or in smaller parts")

func (h *Hold) tooLarge() *refusal.Refusal {
	limit := humanize.IBytes(uint64(h.limit))
	return refusal.BodyTooLarge.Saying("The body may have "+limit+" at most, also when unpacked.").
		Because("the body is larger than the route's max_body of %s; send smaller batches, or raise it", limit)
}

// Read reads a request's body. Room is taken as the bytes come, not as they are announced.
func (h *Hold) Read(r *http.Request) ([]byte, *refusal.Refusal) {
	if r.ContentLength > h.limit {
		return nil, h.tooLarge()
	}
	body, err := h.collect(r.Body, r.ContentLength, true)
	if _, limited := errors.AsType[*http.MaxBytesError](err); limited {
		return nil, refusal.BodyTooLarge.Saying("The body is too large.").Because("a handler before the gateway limits the body; send smaller batches")
	}
	return body, refusalOf(err, "The body broke off before its end.")
}

// Gunzip unpacks a body.
func (h *Hold) Gunzip(packed []byte) ([]byte, *refusal.Refusal) {
	const broken = "The body is declared as gzip, and is not valid gzip."
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, refusalOf(err, broken)
	}
	body, err := h.collect(reader, -1, false)
	return body, refusalOf(err, broken)
}

func refusalOf(err error, description string) *refusal.Refusal {
	if refused, ours := errors.AsType[*refusal.Refusal](err); ours || err == nil {
		return refused
	}
	return refusal.InvalidRequest.Saying(description).Because("the body cannot be read: %.100q; send it again, whole", err)
}

// collect reads all of a stream, whose length is negative if it is not known.
func (h *Hold) collect(from io.Reader, length int64, fromSender bool) ([]byte, error) {
	expected, room := h.limit, int64(firstChunk)
	if length >= 0 {
		expected, room = length, min(length+1, chunkSize) // one more, to meet the end
	}
	chunk := make([]byte, 0, room)
	for size := int64(0); ; {
		n, err := from.Read(chunk[len(chunk):cap(chunk)])
		switch chunk, size = chunk[:len(chunk)+n], size+int64(n); {
		case size > h.limit:
			return nil, h.tooLarge()
		case err == io.EOF:
			if whole, ok := h.join(chunk, size); ok {
				return whole, nil
			}
			return nil, ErrNoRoom
		case err != nil:
			return nil, err
		case len(chunk) == cap(chunk):
			if !h.keep(chunk, expected, fromSender) {
				return nil, ErrNoRoom
			}
			chunk = make([]byte, 0, chunkSize)
		}
	}
}

// Forward makes body that of r. Its room is free as soon as it has been read, so
// a slow answer holds none.
func (h *Hold) Forward(r *http.Request, body []byte) *refusal.Refusal {
	if !h.Resize(len(body)) {
		return ErrNoRoom
	}
	r.Body, r.GetBody, r.ContentLength, r.TransferEncoding = &reader{rest: body, hold: h}, nil, int64(len(body)), nil
	r.Header["Content-Length"] = []string{strconv.Itoa(len(body))}
	delete(r.Header, "Expect") // reading the body has answered it
	return nil
}

type reader struct {
	rest []byte
	hold *Hold
}

func (b *reader) Read(p []byte) (int, error) {
	n := copy(p, b.rest)
	if b.rest = b.rest[n:]; len(b.rest) > 0 {
		return n, nil
	}
	b.rest = nil
	b.hold.Release()
	return n, io.EOF
}

// Close keeps the bytes, which a proxy may offer to another upstream.
func (*reader) Close() error { return nil }
