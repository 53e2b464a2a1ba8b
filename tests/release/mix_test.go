package release

import (
	"slices"
	"strings"
	"testing"
)

// Today's tree alone, and a release alone, are among the mixes: they tell a fault of mixing from one of
// the tree or of the scenario.
func TestBinariesMix(t *testing.T) {
	dependOnSource(t)
	now := today.peer(t)
	scenarios := strings.Fields(mustRun(t, scratch, now.binary, "scenarios"))
	mixes := []mix{{now, now, now}}
	for _, release := range released {
		old := release.peer(t)
		mixes = append(mixes, []mix{
			{old, old, old},
			{old, now, now}, {now, old, now}, {now, now, old},
			{now, old, old}, {old, now, old}, {old, old, now},
		}...)
	}
	for _, m := range mixes {
		t.Run(m.String(), func(t *testing.T) {
			for _, route := range []string{"brokered", "lanes", "churn"} {
				t.Run(route, func(t *testing.T) { m.play(t, route, scenarios) })
			}
		})
	}
}

func (m mix) play(t *testing.T, route string, scenarios []string) {
	// This comes first: if plain calls fail, the rest would only bury the news.
	if !t.Run("warm", func(t *testing.T) {
		calls, alike := m.run(t, route, "warm"), m.broker == m.server && m.server == m.client
		// A mix may stay on the brokered route.
		if route == "brokered" && calls != "0" || route == "lanes" && alike && calls == "0" {
			t.Errorf("%s calls took a lane, so the scenarios do not test this route", calls)
		}
	}) {
		return
	}
	t.Run("metadata", func(t *testing.T) {
		want := "arrives"
		if slices.Contains([]string{m.broker.name, m.server.name, m.client.name}, releases[0]) {
			want = "is left out"
		}
		if got := m.run(t, route, "metadata"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
	for _, scenario := range scenarios {
		t.Run(scenario, func(t *testing.T) { m.run(t, route, scenario) })
	}
}
