// Package textfile owns reading the files that people write: bounded, in the
// encodings that editors save, and with errors that never repeat the content,
// which may be a secret.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
)

// keyShaped matches several lines, a PEM, a JWK, and DER or PEM in base64.
var keyShaped = regexp.MustCompile(`\n|-----BEGIN|"kty"|^(M|LS0t)[A-Za-z0-9+/=]{60,}$`)

// Read returns the text of a file of at most limit bytes, as [Decode] gives it.
// Its errors name the file.
func Read(path string, limit int64) (string, error) {
	raw, err := ReadBytes(path, limit)
	if err != nil {
		return "", err
	}
	text, err := Decode(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadBytes returns the content of a regular file of at most limit bytes. Its
// errors name the file; that of a missing one is [fs.ErrNotExist].
func ReadBytes(path string, limit int64) ([]byte, error) {
	// Look before opening: opening a pipe waits for a writer.
	info, err := os.Stat(path)
	switch {
	case err != nil && keyShaped.MatchString(path):
		return nil, errors.New("a path belongs here, and this looks like a key: save it in a file and name that")
	case errors.Is(err, fs.ErrNotExist) && Edge(path) != "":
		return nil, fmt.Errorf("%w: the path %s: remove that", err, Edge(path))
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w: check the path, which if relative starts at the working folder", err)
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, fmt.Errorf("%s is a folder: name a file", path)
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is a pipe, socket or device: name a regular file", path)
	case info.Size() > limit:
		return nil, tooLarge(path, limit)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	raw := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
	if _, err := raw.ReadFrom(io.LimitReader(file, limit+1)); err != nil {
		return nil, err
	}
	if int64(raw.Len()) > limit { // it has grown meanwhile
		return nil, tooLarge(path, limit)
	}
	return raw.Bytes(), nil
}

func tooLarge(path string, limit int64) error {
	return fmt.Errorf("%s is too large, over %d bytes: check that it is the right file", path, limit)
}
