package view

import (
	"fmt"
	"io"
	"slices"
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
	Calls     []Calls       `json:"calls"`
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
	// Services names those of the objects that have a name.
	Services []string `json:"services"`
}

// Calls counts the calls in flight to one method. From and To are IDs of vertices.
type Calls struct {
	From  uint64 `json:"from"`
	To    uint64 `json:"to"`
	Name  string `json:"name"`
	Count int    `json:"count"`
}

// NewGraph returns the graph of s. Services are for a snapshot that names none, and are matched to
// processes by PID.
func NewGraph(s *report.Snapshot, services []servicemanager.Service) Graph {
	g := Graph{Holds: []Hold{}, Lanes: []report.Lane{}, Calls: []Calls{}}
	servicesOf := map[int][]string{}
	for _, service := range services {
		if service.PID != 0 {
			servicesOf[service.PID] = append(servicesOf[service.PID], service.Name)
		}
	}
	drawn := map[uint64]int{} // places in g.Processes
	for _, p := range s.Processes {
		v := Vertex{Peer: p.Peer, Services: append([]string{}, p.Services...), ContextManager: p.ContextManager}
		if len(p.Nodes) > 0 && !p.ContextManager { // else the names are another connection's
			v.Services = append(v.Services, servicesOf[p.PID]...)
		}
		g.Processes, drawn[p.ID] = append(g.Processes, v), len(g.Processes)
	}
	vertex := func(p report.Peer) *Vertex {
		if _, ok := drawn[p.ID]; !ok {
			g.Processes, drawn[p.ID] = append(g.Processes, Vertex{Peer: p, Services: []string{}, Dead: true}), len(g.Processes)
		}
		return &g.Processes[drawn[p.ID]]
	}
	for _, p := range s.Processes {
		index := map[uint64]int{}
		for _, h := range p.Handles {
			if h.Handle == 0 {
				continue // every process has the context manager's
			}
			if _, ok := index[h.Owner.ID]; !ok {
				index[h.Owner.ID] = len(g.Holds)
				g.Holds = append(g.Holds, Hold{Holder: p.ID, Owner: h.Owner.ID, Services: []string{}})
			}
			hold, owner := &g.Holds[index[h.Owner.ID]], vertex(h.Owner)
			if hold.Objects++; h.Service == "" {
				continue
			}
			hold.Services = append(hold.Services, h.Service)
			if owner.Dead && !slices.Contains(owner.Services, h.Service) {
				owner.Services = append(owner.Services, h.Service)
			}
		}
		for _, l := range p.Lanes {
			if l.Client.ID == p.ID {
				g.Lanes = append(g.Lanes, l)
			}
		}
	}
	index := map[Calls]int{}
	for _, call := range s.Transactions {
		key := Calls{From: vertex(call.From).ID, To: vertex(call.To).ID, Name: callName(call)}
		if _, ok := index[key]; !ok {
			g.Calls, index[key] = append(g.Calls, key), len(g.Calls)
		}
		g.Calls[index[key]].Count++
	}
	return g
}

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
		lines = append(lines, fewOf(v.Services)...)
		fmt.Fprintf(w, "  p%d [label=%s%s];\n", v.ID, label(lines...), style)
	}
	for _, h := range g.Holds {
		lines := append([]string{count(h.Objects, "object")}, fewOf(h.Services)...)
		fmt.Fprintf(w, "  p%d -> p%d [label=%s];\n", h.Holder, h.Owner, label(lines...))
	}
	for _, c := range g.Calls {
		fmt.Fprintf(w, "  p%d -> p%d [label=%s, style=bold, color=darkorange, fontcolor=darkorange];\n",
			c.From, c.To, label(c.Name+when(c.Count > 1, ", "+count(c.Count, "call"))))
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
