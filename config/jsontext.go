package config

import (
	"encoding"
	"encoding/json"
	"reflect"
)

// unmarshalText reads a T that JSON holds as a string.
func unmarshalText[T any](data []byte, into encoding.TextUnmarshaler) error {
	if string(data) == "null" {
		return nil
	}
	var text string
	_ = json.Unmarshal(data, &text) // no T may be empty, and its own error has the fix
	return inField[T](into.UnmarshalText([]byte(text)))
}

// inField turns err into the one kind of error to which encoding/json adds the
// name of the field.
func inField[T any](err error) error {
	if err == nil {
		return nil
	}
	return &json.UnmarshalTypeError{Value: "the value (" + err.Error() + ")", Type: reflect.TypeFor[T]()}
}
