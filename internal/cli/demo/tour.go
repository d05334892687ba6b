package demo

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// Tour is the list of requests to try.
type Tour struct {
	URL   string `json:"url"`
	Steps []Step `json:"steps"`
}

// Step is one GET request and the status that it gets.
type Step struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	URL         string `json:"url"`
	Credential  string `json:"credential,omitempty"`
	Status      int    `json:"status"`
	Curl        string `json:"curl"`
}

func newTour(base, key, secret string, now time.Time) (Tour, error) {
	sign := func(lifetime time.Duration) (string, error) {
		return jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{
			"iss": issuer, "aud": audience, "sub": "demo-user", "roles": "analyst", "exp": now.Add(lifetime).Unix(),
		}).SignedString([]byte(secret))
	}
	token, tokenErr := sign(tokenLifetime)
	expiring, expiringErr := sign(expiringLifetime)
	if err := errors.Join(tokenErr, expiringErr); err != nil {
		return Tour{}, err
	}
	step := func(name, path, credential string, status int, description string) Step {
		// Double quotes work in every shell, and an IPv6 address needs them.
		curl := fmt.Sprintf(`curl -i "%s%s"`, base, path)
		if credential != "" {
			curl += fmt.Sprintf(` -H "Authorization: Bearer %s"`, credential)
		}
		return Step{name, description, base + path, credential, status, curl}
	}
	return Tour{URL: base, Steps: []Step{
		step("refused", "/ingest/events", "", http.StatusUnauthorized,
			"Without a credential, the request is refused"),
		step("api_key", "/ingest/events", key, http.StatusOK,
			"An API key passes, and the service learns whose it is"),
		step("jwt", "/ingest/events", token, http.StatusOK,
			"A JWT passes, with its user and roles"),
		step("jwt_only_refused", "/api/report", key, http.StatusUnauthorized,
			"A JWT-only route refuses the key"),
		step("jwt_only", "/api/report", token, http.StatusOK,
			"The same route takes the JWT"),
		step("rotated", "/api/report", expiring, http.StatusOK,
			"A JWT near its end gets its one successor in the Authorization header of the response"),
	}}, nil
}

// Text shows the steps as lines for a shell.
func (t Tour) Text() string {
	text := []string{"authgate is protecting an echo service at " + t.URL + "\nPaste these into another terminal."}
	for _, step := range t.Steps {
		text = append(text, fmt.Sprintf("# %s: %d\n%s", step.Description, step.Status, step.Curl))
	}
	return strings.Join(text, "\n\n") + "\n\nPress Ctrl-C to stop.\n"
}
