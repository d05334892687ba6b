package login

import (
	"fmt"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/issue/sessions"
)

// needsBody reports whether no session can start without reading the body.
func needsBody(settings *config.Login) bool {
	return settings.UserHeader == "" || settings.Success != nil || settings.Roles != "" || len(settings.Claims) > 0
}

// checkPaths refuses a reply with two answers to one of the paths. A service
// that pastes the typed name into its JSON lets a client write the second.
func checkPaths(settings *config.Login, object claims.Set) error {
	paths := []string{settings.User, settings.Roles}
	if settings.Success != nil {
		paths = append(paths, settings.Success.Path)
	}
	for _, claim := range settings.Claims {
		paths = append(paths, claim.Path)
	}
	for _, path := range paths {
		if path != "" && forks(object, path) {
			return fmt.Errorf("it has more than one field for %s", path)
		}
	}
	return nil
}

func forks(object claims.Set, path string) (found bool) {
	ways := 0
	object.Each(func(name string, value claims.Value) {
		if rest, leadsOn := strings.CutPrefix(path, name+"."); leadsOn || name == path {
			ways++
			found = found || ways > 1 || leadsOn && forks(value.Object(), rest)
		}
	})
	return found
}

// describeUser fills in a grant, and reports whether the reply is a success.
func describeUser(settings *config.Login, h http.Header, object claims.Set, grant *sessions.Grant) bool {
	// Text that is not Unicode would be mangled in a token, merging different values.
	get := func(path string) (value claims.Value) {
		if found := object.Get(path); found.IsUnicode() {
			return found
		}
		return value
	}
	grant.User = get(settings.User).ID()
	if named := h.Values(settings.UserHeader); len(named) == 1 && utf8.ValidString(named[0]) {
		grant.User = named[0]
	}
	if strings.TrimSpace(grant.User) == "" || settings.Success != nil && !isWritten(get(settings.Success.Path), settings.Success.Value) {
		return false
	}
	grant.Roles = rolesIn(get(settings.Roles))
	var own claims.Builder
	for _, claim := range settings.Claims {
		if value := get(claim.Path); value.Present() {
			own.JSON(claim.Name, value.JSON())
		}
	}
	grant.Claims = own.Set()
	return true
}

// isWritten tells a null from a field that is absent.
func isWritten(value claims.Value, text string) bool {
	return value.Text() == text || text == "null" && value.JSON() == text
}

// rolesIn takes a key of an object only if it is true: old services write 0,
// "N" or "false" for a role that the user lacks.
func rolesIn(value claims.Value) (roles []string) {
	add := func(role string, held bool) {
		if held && role != "" {
			roles = append(roles, role)
		}
	}
	if object := value.Object(); object != "" {
		object.Each(func(role string, held claims.Value) { add(role, held.JSON() == "true") })
	} else {
		value.Items(func(role claims.Value) { add(role.ID(), true) })
	}
	return roles
}
