package opaque

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/verify/provider"
)

const maxReply = 64 << 10

func (c *Client) bounded() (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(context.Background(), c.patience.call, fmt.Errorf("no whole reply within %s", c.patience.call))
}

// call returns the claims of an active token, and none for any other.
func (c *Client) call(token string) (claims.Set, error) {
	ctx, cancel := c.bounded()
	defer cancel()
	target, err := c.endpoint(ctx)
	if err != nil {
		return "", err
	}
	active, err := c.post(ctx, target, token)
	if err != nil {
		return "", fmt.Errorf("%s: %s", provider.Display(target), without(token, err.Error()))
	}
	return active, nil
}

// without is needed since Go quotes a reply that is not HTTP, which may echo the request.
func without(token, cause string) string {
	if len(token) < 8 { // junk, which would take letters out of the minute's one log line
		return cause
	}
	return strings.NewReplacer(token, "…", url.QueryEscape(token), "…").Replace(cause)
}

func (c *Client) post(ctx context.Context, target *url.URL, token string) (claims.Set, error) {
	form := url.Values{"token": {token}, "token_type_hint": {"access_token"}}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, target.String(), strings.NewReader(form.Encode()))
	if err != nil {
		return "", errors.New("no request can be made of this URL")
	}
	// An empty key is not sent, and lets Go ask again when a kept connection has died.
	request.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Accept": {"application/json"}, "Idempotency-Key": nil}
	request.SetBasicAuth(url.QueryEscape(c.settings.ClientID), url.QueryEscape(c.settings.ClientSecret)) // RFC 6749, 2.3.1
	response, err := c.http.Send(request)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReply+1))
	switch {
	case err != nil:
		return "", err
	case len(body) > maxReply:
		return "", errors.New("the reply is larger than 64 KiB: check that the URL is right, or have the provider send fewer claims")
	}
	return readReply(response.StatusCode, string(body))
}

// readReply quotes nothing of a reply, which may repeat the token.
func readReply(status int, body string) (claims.Set, error) {
	reply, err := claims.Parse(strings.TrimPrefix(body, "\uFEFF"))
	switch code, active := reply.Member("error").Str(), reply.Member("active"); {
	case status == http.StatusBadRequest && (code == "invalid_token" || code == "unsupported_token_type"):
		return "", nil // junk must not pass for an outage
	case status == http.StatusUnauthorized, status == http.StatusForbidden, code == "invalid_client":
		return "", fmt.Errorf("the provider refuses the gateway's client, with status %d: correct the id and the secret of introspect, and let that client introspect with client_secret_basic", status)
	case status/100 == 3:
		return "", errors.New("the reply is a redirect, which tokens do not follow: set url in introspect to the final address")
	case status != http.StatusOK && slices.Contains([]string{"invalid_request", "unauthorized_client", "server_error", "temporarily_unavailable"}, code):
		return "", fmt.Errorf("%w, and the error %s", provider.StatusError(status), code)
	case status != http.StatusOK:
		return "", provider.StatusError(status)
	case err != nil:
		return "", fmt.Errorf("the reply cannot be read, since %w: check that the URL is right", err)
	case !active.Present():
		return "", errors.New("the reply lacks active: check that the URL is right")
	}
	isActive := true
	reply.Each(func(name string, value claims.Value) {
		isActive = isActive && (name != "active" || value.JSON() == "true")
	})
	if !isActive {
		return "", nil
	}
	return reply, nil
}
