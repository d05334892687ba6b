package pool_test

import (
	"errors"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/internal/base/pool"
)

type value struct {
	log    *zap.Logger
	closed int
}

func (v *value) Close() error { v.closed++; return nil }

func TestAValueLastsUntilItsLastHolderLeaves(t *testing.T) {
	var p pool.Pool[string, *value]
	acquire := func() (*value, func(), *observer.ObservedLogs) {
		core, logs := observer.New(zap.InfoLevel)
		v, release, err := p.Acquire("key", zap.New(core), func(log *zap.Logger) (*value, error) { return &value{log: log}, nil })
		if err != nil {
			t.Fatal(err)
		}
		return v, func() { _ = release() }, logs
	}
	fault := errors.New("cannot open")
	if _, _, err := p.Acquire("key", zap.NewNop(), func(*zap.Logger) (*value, error) { return nil, fault }); !errors.Is(err, fault) {
		t.Fatalf("got %v", err)
	}

	first, releaseFirst, firstLogs := acquire()
	second, releaseSecond, secondLogs := acquire()
	first.log.Info("to the newest")
	releaseSecond()
	releaseSecond()
	first.log.Info("to the one that is left")
	if first != second || first.closed != 0 {
		t.Error("the holders do not share one open value")
	}
	if secondLogs.Len() != 1 || firstLogs.Len() != 1 || firstLogs.All()[0].Message != "to the one that is left" {
		t.Errorf("the logs are %v and %v", firstLogs.All(), secondLogs.All())
	}
	releaseFirst()
	if third, _, _ := acquire(); first.closed != 1 || third == first {
		t.Error("the value outlasted its holders")
	}
}
