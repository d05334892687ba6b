package state

import (
	"testing"

	"github.com/authgate/authgate/config"
)

func TestIDGivesNoHoldOnThePassword(t *testing.T) {
	id := func(url, issuer string) string {
		at, err := Locate(config.Store{Redis: url}, issuer, "")
		if err != nil {
			t.Fatal(err)
		}
		return at.ID()
	}
	usual := id("redis://:one@a.test", "a")
	if id("redis://:two@a.test", "a") != usual {
		t.Error("the id depends on the password")
	}
	if id("redis://:one@b.test", "a") == usual || id("redis://:one@a.test", "b") == usual {
		t.Error("two stores have one id")
	}
}
