package keygen

import (
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/authgate/authgate/internal/base/names"
)

// publicPrefix tells a public token from a secret at a glance.
const publicPrefix = "public_"

// App is the credentials of a new app.
type App struct {
	Name        string `json:"name"`
	PublicToken string `json:"public_token"`
	Secret      string `json:"secret"`
	Hash        string `json:"hash"`
}

// NewApp makes a public token and a secret.
func NewApp(name string) (App, error) {
	if err := names.Check(name); err != nil {
		return App{}, fmt.Errorf("--app: %w", err)
	}
	secret, err := NewAPIKey(name)
	if err != nil {
		return App{}, err
	}
	return App{Name: name, PublicToken: publicPrefix + strings.ToLower(rand.Text()), Secret: secret.Key, Hash: secret.Hash}, nil
}

// Text shows both credentials and the app block.
func (a App) Text() string {
	return fmt.Sprintf(`Public token: %[2]s
Secret:       %[3]s

Paste this into the authgate block:

	app %[1]s {
		public_token %[2]s
		secret %[4]s
		retry_window 30s
		max_idle 7d
	}

Then name it on its routes: "allow %[1]s" for clients, "allow %[5]s" for the backend.
The public token ships inside clients. The secret stays on the backend, and is shown only this once.
`, a.Name, a.PublicToken, a.Secret, a.Hash, names.SecretOf(a.Name))
}
