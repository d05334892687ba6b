package apikey

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

// watched is a file under watch, on a simulated clock.
type watched struct {
	*testing.T
	path    string
	applied chan string
	logs    *observer.ObservedLogs
	stop    func()
}

// watching runs test after the watch has applied the key "a", which was written
// between the first reading and its start.
func watching(t *testing.T, padding string, test func(*watched)) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.WarnLevel)
		w := &watched{T: t, path: newFile(t, entry("first")), applied: make(chan string, 100), logs: logs}
		_, reading, err := ReadFile(w.path)
		check(t, err)
		write(t, w.path, entry("a")+padding)
		w.stop = WatchFile(reading, zap.New(core), func(keys []*Entry) error {
			if namesOf(keys) == "refused" {
				return errors.New("the name is taken")
			}
			w.applied <- namesOf(keys)
			return nil
		}, new(atomic.Bool))
		defer w.stop()
		w.want("a")
		test(w)
	})
}

// want lets a second pass, which leaves another for parsing a large file.
func (w *watched) want(applied ...string) {
	w.Helper()
	time.Sleep(time.Second)
	synctest.Wait()
	var got []string
	for len(w.applied) > 0 {
		got = append(got, <-w.applied)
	}
	if !slices.Equal(got, applied) {
		w.Errorf("applied %q, want %q", got, applied)
	}
}

// writeBackdated always sets the same modification time, so that it betrays no change.
func (w *watched) writeBackdated(path, text string) {
	write(w, path, text)
	check(w, os.Chtimes(path, time.Time{}, time.Unix(1, 0)))
}

var large = "#" + strings.Repeat(" ", smallFile)

func TestChangesAreApplied(t *testing.T) {
	for _, padding := range []string{"", large} {
		watching(t, padding, func(w *watched) {
			w.want()
			w.writeBackdated(w.path, entry("b")+padding)
			w.want("b")

			w.writeBackdated(w.path+".new", entry("c")+padding)
			check(w, os.Rename(w.path+".new", w.path))
			w.want("c")

			for _, name := range []string{"d", "e"} {
				target := filepath.Join(w.TempDir(), name)
				w.writeBackdated(target, entry(name)+padding)
				check(w, os.Symlink(target, w.path+".new"))
				check(w, os.Rename(w.path+".new", w.path))
				w.want(name)
			}

			w.writeBackdated(w.path, entry("e")+entry("f")+padding)
			w.want("e f")
			write(w, w.path, "# none\n")
			w.want("")
			write(w, w.path, "\n")
			w.want("")

			w.stop()
			write(w, w.path, entry("g"))
			w.want()
		})
	}
}

func TestTheContentInForceIsNotAppliedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, reading, err := ReadFile(newFile(t, entry("a")))
		check(t, err)
		core, logs := observer.New(zap.InfoLevel)
		defer WatchFile(reading, zap.New(core), func([]*Entry) error {
			t.Error("the unchanged file was applied")
			return nil
		}, new(atomic.Bool))()
		time.Sleep(time.Minute)
		if logged := logs.All(); len(logged) != 1 || logged[0].Message != "applied the API keys file" || logged[0].ContextMap()["keys"] != int64(1) {
			t.Errorf("logged %v", logged)
		}
	})
}

func TestARewriteWithTheSameSizeAndTimeIsSeen(t *testing.T) {
	for padding, wait := range map[string]time.Duration{"": 0, large: rereadInterval} {
		watching(t, padding, func(w *watched) {
			w.writeBackdated(w.path, entry("a")+padding)
			w.want()
			w.writeBackdated(w.path, entry("b")+padding)
			time.Sleep(wait)
			w.want("b")
		})
	}
}

func TestAFileIsNotAppliedWhileItGrows(t *testing.T) {
	watching(t, "", func(w *watched) {
		text := ""
		for _, part := range []string{"# Callers\n", entry("b"), "expires = 2020-01-01\n", entry("c")} {
			text += part
			write(w, w.path, text)
			time.Sleep(pollInterval)
			synctest.Wait()
		}
		w.want("b c")
	})
}

func TestAnUnusableFileIsLoggedOnceAndNotApplied(t *testing.T) {
	for hint, spoil := range map[string]func(*watched){
		"line 2":            func(w *watched) { write(w, w.path, entry("b")[:30]) },
		"0 bytes":           func(w *watched) { write(w, w.path, "") },
		"no such file":      func(w *watched) { check(w, os.Remove(w.path)) },
		"the name is taken": func(w *watched) { write(w, w.path, entry("refused")) },
	} {
		watching(t, "", func(w *watched) {
			for range 2 {
				spoil(w)
				time.Sleep(time.Minute)
				w.want()
				if logged := w.logs.TakeAll(); len(logged) != 1 || !strings.Contains(fmt.Sprint(logged[0].ContextMap()), hint) {
					w.Errorf("logged %v, want %q once", logged, hint)
				}
				write(w, w.path, entry("b"))
				w.want("b")
			}
		})
	}
}
