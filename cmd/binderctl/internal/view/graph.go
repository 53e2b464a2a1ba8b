package view

import (
	"fmt"
	"io"
	"strings"

	"github.com/gobinder/gobinder/cmd/binderctl/internal/plain"
	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/servicemanager"
)

// Graph says who holds whose objects.
type Graph struct {
	Processes []Vertex      `json:"processes"`
	Holds     []Hold        `json:"holds"`
	Lanes     []report.Lane `json:"lanes"`
}

// Vertex is a process, or a dead one whose objects are still held.
type Vertex struct {
	report.Peer
	Services       []string `json:"services"`
	ContextManager bool     `json:"context_manager"`
	Dead           bool     `json:"dead"`
}

// Hold counts the objects of Owner that Holder has. Both are IDs of vertices.
type Hold struct {
	Holder  uint64 `json:"holder"`
	Owner   uint64 `json:"owner"`
	Objects int    `json:"objects"`
}

// NewGraph returns the graph of s. Services are matched to processes by PID.
func NewGraph(s *report.Snapshot, services []servicemanager.Service) Graph {
	g := Graph{Holds: []Hold{}, Lanes: []report.Lane{}}
	servicesOf := map[int][]string{}
	for _, service := range services {
		if service.PID != 0 {
			servicesOf[service.PID] = append(servicesOf[service.PID], service.Name)
		}
	}
	drawn := map[uint64]bool{}
	for _, p := range s.Processes {
		v := Vertex{Peer: p.Peer, Services: []string{}, ContextManager: p.ContextManager}
		if len(p.Nodes) > 0 && !p.ContextManager { // else the names are another connection's
			v.Services = append(v.Services, servicesOf[p.PID]...)
		}
		g.Processes, drawn[p.ID] = append(g.Processes, v), true
	}
	for _, p := range s.Processes {
		index := map[uint64]int{}
		for _, h := range p.Handles {
			if h.Handle == 0 {
				continue // every process has the context manager's
			}
			if !drawn[h.Owner.ID] {
				g.Processes, drawn[h.Owner.ID] = append(g.Processes, Vertex{Peer: h.Owner, Services: []string{}, Dead: true}), true
			}
			if _, ok := index[h.Owner.ID]; !ok {
				index[h.Owner.ID] = len(g.Holds)
				g.Holds = append(g.Holds, Hold{Holder: p.ID, Owner: h.Owner.ID})
			}
			g.Holds[index[h.Owner.ID]].Objects++
		}
		for _, l := range p.Lanes {
			if l.Client.ID == p.ID {
				g.Lanes = append(g.Lanes, l)
			}
		}
	}
	return g
}

// maxServicesDrawn keeps a box readable, and its label within what Graphviz accepts.
const maxServicesDrawn = 8

// DOT writes g for Graphviz.
func (g Graph) DOT(w io.Writer) {
	fmt.Fprint(w, `digraph binder {
  rankdir=LR;
  node [shape=box, style=rounded, fontname="sans-serif"];
  edge [fontname="sans-serif", fontsize=10];
`)
	for _, v := range g.Processes {
		lines, style := []string{fmt.Sprintf("%s[%d]", v.Name, v.PID)}, ""
		switch {
		case v.Dead:
			lines, style = append(lines, "dead"), `, style="rounded,dashed", color=firebrick, fontcolor=firebrick`
		case v.ContextManager:
			lines, style = append(lines, "context manager"), `, style="rounded,filled", fillcolor=gray92`
		}
		lines = append(lines, v.Services[:min(len(v.Services), maxServicesDrawn)]...)
		if more := len(v.Services) - maxServicesDrawn; more > 0 {
			lines = append(lines, fmt.Sprintf("and %d more", more))
		}
		fmt.Fprintf(w, "  p%d [label=%s%s];\n", v.ID, label(lines...), style)
	}
	for _, h := range g.Holds {
		fmt.Fprintf(w, "  p%d -> p%d [label=%s];\n", h.Holder, h.Owner, label(count(h.Objects, "object")))
	}
	for _, l := range g.Lanes {
		fmt.Fprintf(w, "  p%d -> p%d [label=%s, style=dashed, color=royalblue, fontcolor=royalblue];\n",
			l.Client.ID, l.Server.ID, label("lane, "+count(l.Calls, "call")))
	}
	fmt.Fprintln(w, "}")
}

// Graphviz expands both backslash escapes and HTML entities in a quoted label.
var dotEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")

func label(lines ...string) string {
	escaped := make([]string, len(lines))
	for i, line := range lines {
		escaped[i] = dotEscaper.Replace(plain.Line(line))
	}
	return `"` + strings.Join(escaped, `\n`) + `"`
}
