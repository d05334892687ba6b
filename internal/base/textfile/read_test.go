package textfile

import (
	"strings"
	"testing"
)

func TestKeyInPlaceOfPathIsNotRepeated(t *testing.T) {
	for _, key := range []string{
		"-----BEGIN PRIVATE KEY----- s3cr3t -----END PRIVATE KEY-----",
		"two lines\ns3cr3t",
		`{"kty":"OKP","d":"s3cr3t"}`,
		"MC4C" + strings.Repeat("s3cr3t", 10),
		"LS0t" + strings.Repeat("s3cr3t", 100),
	} {
		if _, err := ReadBytes(key, 1); err == nil || strings.Contains(err.Error(), "s3cr3t") {
			t.Errorf("got %v, want an error without the key", err)
		}
	}
}
