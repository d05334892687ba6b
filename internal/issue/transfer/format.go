// Package transfer owns moving records between stores: the export's format, and
// the rules by which an import only adds.
package transfer

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"time"
	"unicode/utf8"

	"github.com/authgate/authgate/internal/store"
)

// format is the version of an export: lines of JSON, which are a head, a line
// for each record, and a tail.
const format = 1

type head struct {
	Format int    `json:"authgate_export"`
	Issuer string `json:"issuer"`
}

// line is a record, or with SHA256 the tail.
type line struct {
	Key   string `json:"key,omitempty"`
	Value string `json:"value,omitempty"`
	// Bytes stands for a Value that is not UTF-8.
	Bytes   []byte    `json:"value_base64,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
	Tail
}

// Tail ends an export, and proves it whole.
type Tail struct {
	Records int `json:"records,omitempty"`
	// Damaged has a sentence for each part of the store that could not be read.
	Damaged []string `json:"damaged,omitempty"`
	// SHA256 is of all the lines before, each with one line feed.
	SHA256 string `json:"sha256,omitempty"`
}

// Writer writes an export.
type Writer struct {
	out     *bufio.Writer
	sum     hash.Hash
	lines   *json.Encoder
	records int
}

// NewWriter begins the export of an issuer's store.
func NewWriter(to io.Writer, issuer string) *Writer {
	w := &Writer{out: bufio.NewWriterSize(to, 1<<16), sum: sha256.New()}
	w.lines = json.NewEncoder(io.MultiWriter(w.sum, w.out))
	w.lines.SetEscapeHTML(false)
	_ = w.lines.Encode(head{format, issuer}) // the buffer keeps a fault for the next write
	return w
}

// Add writes a record.
func (w *Writer) Add(e store.Entry) error {
	l := line{Key: e.Key, Expires: e.Expires.UTC()}
	if utf8.Valid(e.Value) {
		l.Value = string(e.Value)
	} else {
		l.Bytes = e.Value
	}
	w.records++
	return w.lines.Encode(l)
}

// Finish writes the tail.
func (w *Writer) Finish(damaged []string) error {
	err := w.lines.Encode(Tail{w.records, damaged, hex.EncodeToString(w.sum.Sum(nil))})
	return errors.Join(err, w.out.Flush())
}

// maxLine has room for a record with a million revocations' share of the list.
const maxLine = 32 << 20

// ErrIncomplete is in the error of an export that is cut short or changed.
var ErrIncomplete = errors.New("the export is not whole")

// Reader reads an export.
type Reader struct {
	// Issuer is that of the store which was exported.
	Issuer string

	lines *bufio.Scanner
	sum   hash.Hash
}

// NewReader reads the head.
func NewReader(from io.Reader) (*Reader, error) {
	r := &Reader{lines: bufio.NewScanner(from), sum: sha256.New()}
	r.lines.Buffer(make([]byte, 1<<16), maxLine)
	var h head
	if !r.lines.Scan() || json.Unmarshal(bytes.TrimPrefix(r.lines.Bytes(), byteOrderMark), &h) != nil || h.Format < 1 {
		return nil, errors.New("this is no export: make one with `caddy authgate export <path>`; a backup is restored by copying it")
	}
	if h.Format != format {
		return nil, fmt.Errorf("the export has format %d and this authgate reads format %d: upgrade authgate", h.Format, format)
	}
	r.Issuer = h.Issuer
	r.count()
	return r, nil
}

var byteOrderMark = []byte("\uFEFF")

func (r *Reader) count() {
	r.sum.Write(bytes.TrimPrefix(r.lines.Bytes(), byteOrderMark))
	r.sum.Write([]byte{'\n'})
}

// Each hands every record to visit. Only its success says that they were genuine.
func (r *Reader) Each(visit func(store.Entry) error) (Tail, error) {
	incomplete := func(why string) (Tail, error) {
		return Tail{}, fmt.Errorf("%w, since %s: copy it again unchanged, or make a new one", ErrIncomplete, why)
	}
	for records := 0; r.lines.Scan(); records++ {
		var l line
		err := json.Unmarshal(r.lines.Bytes(), &l)
		if err == nil && l.SHA256 != "" {
			if l.Records != records || l.SHA256 != hex.EncodeToString(r.sum.Sum(nil)) {
				return incomplete("its checksum does not match")
			}
			for r.lines.Scan() {
				if len(bytes.TrimSpace(r.lines.Bytes())) > 0 {
					return incomplete("something follows its last line")
				}
			}
			return l.Tail, nil
		}
		value := append(l.Bytes, l.Value...)
		if err != nil || l.Key == "" || len(value) == 0 {
			return incomplete(fmt.Sprintf("line %d is no record", records+2))
		}
		r.count()
		if err := visit(store.Entry{Key: l.Key, Record: store.Record{Value: value, Expires: l.Expires}}); err != nil {
			return Tail{}, err
		}
	}
	return incomplete("its last line is missing")
}
