package bindertest

import (
	"fmt"
	"testing"
	"time"

	"github.com/gobinder/gobinder/driver"
)

// A Route is an [Option] that decides how calls travel. It overrides the Lanes of [WithConfig].
type Route int

// The routes. With none of them, lanes open when a pair of processes is busy, as in production.
const (
	Brokered Route = iota + 1 // no lanes
	Lanes                     // the first call between two processes opens a lane, which stays
	Churn                     // lanes open at once and retire within milliseconds, even when busy
)

// String returns the route's name in lower case.
func (r Route) String() string {
	switch r {
	case Brokered:
		return "brokered"
	case Lanes:
		return "lanes"
	case Churn:
		return "churn"
	}
	return fmt.Sprintf("Route(%d)", int(r))
}

func (r Route) apply(s *settings) { s.route = r }

func (r Route) lanes(otherwise driver.Lanes) driver.Lanes {
	switch r {
	case Brokered:
		return driver.Lanes{Disabled: true}
	case Lanes:
		return driver.Lanes{After: 1, Idle: time.Hour}
	case Churn:
		return driver.Lanes{After: 1, MaxAge: 3 * time.Millisecond}
	}
	return otherwise
}

// EachRoute runs test as a subtest for each route.
func EachRoute(t *testing.T, test func(t *testing.T, route Route)) {
	t.Helper()
	for _, route := range []Route{Brokered, Lanes, Churn} {
		t.Run(route.String(), func(t *testing.T) { test(t, route) })
	}
}
