package server

import (
	"context"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/servicename"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// A change is a line of the journal. All watchers read the one journal at their own pace, so a
// stalled one costs nothing.
type change struct {
	serial int64
	entry  manageraidl.Entry
}

func (m *manager) describe(e *entry, running bool) manageraidl.Entry {
	_, declared := m.rules.Load().Declared[e.name]
	return manageraidl.Entry{
		Name: e.name, Descriptor: e.descriptor, PID: int32(e.who.PID), UID: int64(e.who.UID),
		Running: running, Declared: declared, Serial: e.serial,
	}
}

// record writes e's arrival or departure in the journal, at the current serial.
func (m *manager) record(e *entry, running bool) {
	if len(m.journal) == journalSize {
		m.journalStart, m.journal = m.journal[0].serial, m.journal[1:]
	}
	m.journal = append(m.journal, change{m.serial, m.describe(e, running)})
	m.wake(topic{})
}

func (r *Rules) shows(who binder.Identity, pattern, name string) bool {
	return servicename.Match(pattern, name) && allows(r.MayFind, who, name)
}

func (m *manager) List(ctx context.Context, pattern, after string) ([]manageraidl.Entry, error) {
	if err := servicename.CheckPattern(pattern); err != nil {
		return nil, illegal(err)
	}
	entries := []manageraidl.Entry{}
	m.mu.Lock()
	rules := m.rules.Load()
	for name, e := range m.entries {
		if name > after && e.alive() {
			entries = append(entries, m.describe(e, true))
		}
	}
	for name := range rules.Declared {
		if name > after && m.entries[name] == nil {
			entries = append(entries, manageraidl.Entry{Name: name, Declared: true})
		}
	}
	m.mu.Unlock()

	who := binder.Caller(ctx)
	entries = slices.DeleteFunc(entries, func(e manageraidl.Entry) bool { return !rules.shows(who, pattern, e.Name) })
	slices.SortFunc(entries, func(a, b manageraidl.Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries[:min(len(entries), pageSize)], nil
}

func (m *manager) Changes(ctx context.Context, pattern string, since int64, ticket *binder.Object) (manageraidl.Changes, error) {
	done, err := m.receive(ticket)
	defer done()
	if err != nil {
		return manageraidl.Changes{}, err
	}
	if err := servicename.CheckPattern(pattern); err != nil {
		return manageraidl.Changes{}, illegal(err)
	}
	who := binder.Caller(ctx)

	m.mu.Lock()
	defer m.mu.Unlock()
	rules := m.rules.Load()
	changes := manageraidl.Changes{Serial: m.serial, Entries: []manageraidl.Entry{}}
	if since <= 0 || since < m.journalStart {
		changes.Lost = true
		return changes, nil
	}
	for _, c := range m.journal {
		if c.serial <= since || !rules.shows(who, pattern, c.entry.Name) {
			continue
		}
		if changes.Entries = append(changes.Entries, c.entry); len(changes.Entries) == pageSize {
			changes.Serial = c.serial
			break
		}
	}
	if len(changes.Entries) == 0 {
		err = m.park(ticket, topic{}, who)
	}
	return changes, err
}
