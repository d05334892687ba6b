package admin

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/authgate/authgate/internal/issue/sessions"
)

// sessions answers GET SessionsPath?app=&user=&cursor=.
func (a *api) sessions(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	app, user := query.Get("app"), query.Get("user")
	if app != "" && query.Get("cursor") == "" {
		if known, err := a.storesKnowing(r.Context(), app, "", keepAlive(w)); len(known) == 0 {
			return cmp.Or(err, fail(http.StatusNotFound, "no app is called %.64q: use the name of an app block", app))
		}
	}
	// A cursor is the number of a store, and that store's own cursor.
	number, cursor, _ := strings.Cut(cmp.Or(query.Get("cursor"), "0:"), ":")
	at, err := strconv.Atoi(number)
	if err != nil || at < 0 || at >= len(a.stores) {
		return fail(http.StatusBadRequest, "the cursor is not one that this server gave: start again without it")
	}
	page, err := a.stores[at].List(r.Context(), cursor)
	if err != nil {
		return err
	}
	users := usersMeant(user)
	page.Sessions = slices.DeleteFunc(page.Sessions, func(s sessions.Summary) bool {
		return app != "" && s.App != app || user != "" && !slices.Contains(users, s.User)
	})
	if page.Next == "" {
		at++
	}
	if at < len(a.stores) {
		page.Next = strconv.Itoa(at) + ":" + page.Next
	}
	reply(w, http.StatusOK, page)
	return nil
}
