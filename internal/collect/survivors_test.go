package collect

import (
	"runtime"
	"testing"
	"time"
)

func TestManyThatSurviveAndAreThenDroppedAreFound(t *testing.T) {
	g, ended := Gauge{Step: 1, Ignore: never}, make(signal)
	held := g.Guard(ended, 1)
	request(nil).wait()
	runtime.KeepAlive(held)
	select {
	case <-ended:
	case <-time.After(20 * time.Second):
		t.Fatal("it was not collected")
	}
}

func TestNobodyIsPacedAfterTheLastCollection(t *testing.T) {
	request(func(outcome) { collector.overdue.Store(true) }).wait() // as an Add does until its gauge has heard
	if collector.overdue.Load() {
		t.Fatal("a collection is overdue, and none is to come")
	}
}
