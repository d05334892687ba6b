// Package login owns login routes: the upstream checks the password, and its
// reply starts a session.
package login

import (
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/wire/response"
)

var errUnfit = refusal.Unavailable.Saying("The user's roles and claims do not fit into a token.")

// Attempt is one request on a login route.
type Attempt struct {
	Settings *config.Login
	Client   sessions.Client
	Sessions *sessions.Manager
	Began    time.Time
	Log      *zap.Logger
}

// Serve passes the request to next, and adds tokens to a reply that earns them.
// The error is next's, or a refusal that has not been written.
func (a Attempt) Serve(w http.ResponseWriter, r *http.Request, next response.Handler) error {
	app := a.Sessions.App(a.Settings.App)
	if refused := sessions.CheckGrant(app, a.Client, a.Began); refused != nil {
		return refused
	}
	askForReadableReply(r.Header)
	original := w.Header().Clone()
	a.forgetUserHeader(r.Header, w.Header())
	var refused *refusal.Refusal
	held := response.Hold(w, maxReply, mayStartSession, func(body []byte, whole bool) ([]byte, bool) {
		body, refused = a.finish(r, w.Header(), app, body, whole)
		return body, refused == nil
	})
	err := next.ServeHTTP(held, r)
	if err == nil {
		held.Release()
	}
	if held.Withheld() {
		// Nothing of a success may reach the client, least of all its cookies.
		response.ResetHeader(w.Header(), original)
	}
	if refused != nil {
		return refused
	}
	return err
}

// forgetUserHeader sees to it that only the upstream can name the user: not a
// request header that it echoes, nor a handler in front of the gateway.
func (a Attempt) forgetUserHeader(headers ...http.Header) {
	if a.Settings.UserHeader == "" {
		return
	}
	folded := headername.Fold(a.Settings.UserHeader)
	for _, h := range headers {
		maps.DeleteFunc(h, func(name string, _ []string) bool { return headername.Is(name, folded) })
	}
}

// mayStartSession leaves out a partial reply, of which the client chose the part.
func mayStartSession(status int) bool { return status/100 == 2 && status != http.StatusPartialContent }

func askForReadableReply(h http.Header) {
	encoding := "identity"
	for choice := range strings.SplitSeq(strings.ToLower(strings.Join(h.Values("Accept-Encoding"), ",")), ",") {
		name, weight, _ := strings.Cut(strings.ReplaceAll(choice, " ", ""), ";q=")
		if name == "gzip" && (weight == "" || strings.Trim(weight, "0.") != "") {
			encoding = "gzip"
		}
	}
	h.Set("Accept-Encoding", encoding)
	h.Del("Range")
	h.Del("If-Range")
}

// finish returns the body to send, and changes h to go with it.
func (a Attempt) finish(r *http.Request, h http.Header, app *config.App, body []byte, whole bool) ([]byte, *refusal.Refusal) {
	object, err := claims.Set(""), errTooLarge
	if whole {
		object, err = readObject(h, body)
	}
	if err == nil {
		err = checkPaths(a.Settings, object)
	}
	if err != nil && needsBody(a.Settings) {
		a.Log.Warn("a login reply starts no session, because it cannot be read", zap.String("app", app.Name), zap.Error(err))
		return body, nil
	}
	grant := sessions.Grant{Kind: sessions.Login, App: app, Client: a.Client}
	if !describeUser(a.Settings, h, object, &grant) {
		a.Log.Debug("a login reply starts no session, because it names no user or success does not hold", zap.String("app", app.Name))
		return body, nil
	}
	tokens, refused := a.Sessions.Start(r.Context(), grant)
	if refused != nil && refused.Is(refusal.InvalidRequest) {
		// The client has done nothing wrong, and can mend nothing.
		a.Log.Error("a login fails, because the reply's user, roles and claims do not fit into a token of 16 KiB; copy fewer", zap.String("app", app.Name))
		refused = errUnfit
	}
	if refused != nil {
		return nil, refused
	}
	response.Stamp(h, tokens.AccessToken)
	if object == "" {
		return body, nil
	}
	for _, name := range aboutBody {
		delete(h, name)
	}
	body = withTokens(object, tokens)
	h.Set("Content-Length", strconv.Itoa(len(body)))
	return body, nil
}
