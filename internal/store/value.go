package store

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
)

// Encode writes a value as JSON. Text stays as it is: escaped for HTML, it
// could take six times the room.
func Encode[T any](value T) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSuffix(text.Bytes(), []byte("\n")), err
}

// Damaged is the error of a record whose value cannot be read.
type Damaged struct{ Key string }

func (d Damaged) Error() string {
	return fmt.Sprintf("the record %.200q is damaged; remove it with `caddy authgate erase --record <key>`", d.Key)
}

// IsDamaged reports whether an error is that of a damaged record.
func IsDamaged(err error) bool {
	_, is := errors.AsType[Damaged](err)
	return is
}

// Discard removes a record that the store itself cannot read, and no other. It
// reports whether the key is free now.
func Discard(ctx context.Context, s Store, key string) (bool, error) {
	return s.Swap(ctx, key, nil, Record{})
}
