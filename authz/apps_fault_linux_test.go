package authz_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"
)

// refuseWrites puts a read-only descriptor in the place of the store's own.
func (s storage) refuseWrites(t *testing.T) (restore func()) {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	path, err := filepath.EvalSymlinks(s.store.File)
	check(err)
	open, err := filepath.Glob("/proc/self/fd/*")
	check(err)
	for _, link := range open {
		if target, _ := os.Readlink(link); target != path {
			continue
		}
		own, err := strconv.Atoi(filepath.Base(link))
		check(err)
		saved, err := syscall.Dup(own)
		check(err)
		readOnly, err := os.Open(path)
		check(err)
		check(syscall.Dup3(int(readOnly.Fd()), own, syscall.O_CLOEXEC))
		check(readOnly.Close())
		return func() {
			check(syscall.Dup3(saved, own, syscall.O_CLOEXEC))
			check(syscall.Close(saved))
		}
	}
	t.Fatal("the store is not open")
	return nil
}

func TestUnwritableStoreGives503AndSpendsNothing(t *testing.T) {
	s := fileStorage(t)
	g := start(t, rotatingApps(s.apps(t)))
	spent, subject := g.upgrade(nil).issued(), g.token(nil)
	tokens := g.renew(spent, nil).issued()
	child := g.child(tokens, nil).issued()
	g.advance(time.Minute)

	restore := s.refuseWrites(t)
	for name, o := range map[string]outcome{
		"upgrade":            g.upgrade(nil),
		"vouch":              g.vouch(fields{"user_id": "bob"}),
		"renew":              g.renew(tokens, nil),
		"refresh":            g.call("token", fields{"grant_type": "refresh_token", "refresh_token": tokens.Refresh}),
		"late reuse":         g.renew(spent, nil),
		"client credentials": g.clientCredentials(nil),
		"exchange":           g.exchange(subject, nil),
		"revoke":             g.revokeToken(tokens.Refresh),
		"revoke a child":     g.revokeToken(child.Access),
		"rotate":             g.send("POST /auth/rotate", bearer(subject)),
	} {
		o.check(name, unavailable)
		o.wantHeaders("Retry-After: 1")
	}
	g.use(tokens.Access).want(passed)
	g.use(child.Access).want(passed)
	restore()

	g.advance(time.Minute)
	g.use(g.renew(tokens, nil).issued().Access).want(passed)
	g.send("POST /auth/rotate", bearer(subject)).want(answered)
}

func TestRevocationThatCannotBeStoredIsAFailure(t *testing.T) {
	s := fileStorage(t)
	g := start(t, s.apps(t))
	export := g.export()
	s.refuseWrites(t)
	askAdmin(t, http.StatusServiceUnavailable, revoking, fields{"app": "web"}, g)
	askAdmin(t, http.StatusServiceUnavailable, erasing, fields{"user": "bob", "source": "web"}, g)
	other := g.beside(fileStorage(t).apps(t))
	other.upgrade(nil).issued()
	if w := g.tryImport("", other.export()); w.Code != http.StatusServiceUnavailable || g.export() != export {
		t.Errorf("the import gave %d %s", w.Code, w.Body)
	}
}
