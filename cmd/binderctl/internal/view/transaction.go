package view

import (
	"fmt"
	"io"

	"github.com/gobinder/gobinder/report"
)

// InFlight writes who waits on whom, oldest first.
func InFlight(w io.Writer, s *report.Snapshot) {
	t := newTable(w, "AGE", "FROM", "", "TO", "NODE", "CODE", "SIZE", "ROUTE", "STATE")
	defer t.Flush()
	for _, call := range s.Transactions {
		verb, route, state := "waits on", "broker", string(call.State)
		if call.State == report.Waiting {
			state = "waiting for room" // which holds up the sender of a oneway call too
		} else if call.Oneway {
			verb = "sent to"
		}
		if call.Lane {
			route = "lane"
		}
		t.row(Duration(call.Age), who(call.From), verb, who(call.To), call.Node, code(call.Code), payload(call), route,
			state+when(call.Oneway, ", oneway"))
	}
}

// History writes calls that are over, and why each failed if it did.
func History(w io.Writer, calls []report.Transaction) {
	t := newTable(w, "TIME", "ID", "FROM", "TO", "NODE", "CODE", "SIZE", "TOOK", "RESULT")
	defer t.Flush()
	for _, call := range calls {
		t.row(call.Started.Local().Format(clock), call.ID, who(call.From), who(call.To), call.Node,
			code(call.Code), payload(call), Duration(call.Age),
			string(call.State)+when(call.Oneway, ", oneway")+when(call.Reason != "", ": "+call.Reason))
	}
}

// code spells the codes that every object answers, such as _PNG, as their four characters.
func code(c uint32) string {
	if c>>24 == '_' {
		return string([]byte{'_', byte(c >> 16), byte(c >> 8), byte(c)})
	}
	return fmt.Sprint(c)
}

func payload(call report.Transaction) string {
	return byteSize(call.Size) +
		when(call.Objects > 0, ", "+count(call.Objects, "object")) + when(call.Files > 0, ", "+count(call.Files, "file"))
}
