package driver

import (
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/report"
)

// labelled returns a router whose context manager holds a server's node n under handle n, for each n from 1.
func labelled(nodes uint64) (r *router, manager, server *process) {
	manager = &process{id: 1, refs: map[uint64]*ref{}}
	server = &process{id: 2, who: fdpass.Credentials{UID: 7}}
	for id := uint64(1); id <= nodes; id++ {
		manager.refs[id] = &ref{node: &node{id: id, owner: server}}
	}
	return &router{context: &node{id: 1, owner: manager}, processes: map[uint64]*process{1: manager}}, manager, server
}

// nameOf returns how a report shows code 1 of a node, and the services of its owner.
func nameOf(r *router, owner *process, node uint64) (string, []string) {
	peer := owner.peer()
	s := report.Snapshot{Processes: []report.Process{{Peer: peer}}, Log: []report.Transaction{{To: peer, Node: node, Code: 1}}}
	r.labels.apply(&s)
	return s.Log[0].Service + "." + s.Log[0].Method, s.Processes[0].Services
}

func TestAnObjectGoesByItsFirstNameAndKeepsItsLast(t *testing.T) {
	r, _, server := labelled(1)
	expect := func(want string, wantServices ...string) {
		t.Helper()
		if got, services := nameOf(r, server, 1); got != want || !slices.Equal(services, wantServices) {
			t.Errorf("got %s of %q, want %s of %q", got, services, want, wantServices)
		}
	}
	r.label(1, "power", "IPower", map[uint32]string{1: "hang"})
	r.label(1, "alias", "IPower", nil)
	r.label(9, "stray", "IPower", nil)
	expect("power.hang", "alias", "power")
	delete(r.labels.services, "power")
	expect("alias.hang", "alias")
	delete(r.labels.services, "alias")
	expect("power.hang")
}

func TestLabelsAreBoundedAndOutliveOnlyWhatAReportShows(t *testing.T) {
	const nodes = 1000
	methods := map[uint32]string{1: "m", 2: strings.Repeat("x", 32<<10)}
	r, _, server := labelled(nodes)
	for id := uint64(1); id <= nodes; id++ {
		r.label(id, "s", "I", methods)
	}
	first, _ := nameOf(r, server, 1)
	if last, _ := nameOf(r, server, nodes); first != "s.m" || last != "s." || r.labels.total > maxLabelBytesPerUser+nodes*2*labelCost {
		t.Errorf("over the budget: got %s, %s and %d bytes", first, last, r.labels.total)
	}

	r, manager, server := labelled(nodes)
	r.failures.add(&report.Transaction{To: server.peer(), Node: 1})
	for id := uint64(1); id <= nodes; id++ {
		r.label(id, "s", "I", methods)
		delete(manager.refs, id)
	}
	first, _ = nameOf(r, server, 1)
	if last, _ := nameOf(r, server, nodes); first != "s.m" || last != "s.m" || len(r.labels.byNode) > 10 {
		t.Errorf("after many came and went: got %s, %s and %d labels", first, last, len(r.labels.byNode))
	}
}
