package view

import (
	"cmp"
	"fmt"
	"io"

	"github.com/gobinder/gobinder/report"
)

// InFlight writes who waits on whom, oldest first.
func InFlight(w io.Writer, s *report.Snapshot) {
	t := newTable(w, "AGE", "FROM", "", "TO", "CALL", "SIZE", "ROUTE", "STATE")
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
		t.row(Duration(call.Age), who(call.From), verb, who(call.To), callName(call), payload(call), route,
			state+when(call.Oneway, ", oneway"))
	}
}

// History writes calls that are over, and why each failed if it did.
func History(w io.Writer, calls []report.Transaction) {
	t := newTable(w, "TIME", "ID", "FROM", "TO", "CALL", "SIZE", "TOOK", "RESULT")
	defer t.Flush()
	for _, call := range calls {
		t.row(call.Started.Local().Format(clock), call.ID, who(call.From), who(call.To),
			callName(call), payload(call), Duration(call.Age),
			string(call.State)+when(call.Oneway, ", oneway")+when(call.Reason != "", ": "+call.Reason))
	}
}

// callName returns "service.method", with the number of the node or the code where a name is missing.
func callName(call report.Transaction) string {
	return cmp.Or(call.Service, fmt.Sprintf("#%d", call.Node)) + "." + cmp.Or(call.Method, code(call.Code))
}

// code spells a built-in code that the broker has not named, such as _PNG, as its four characters.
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
