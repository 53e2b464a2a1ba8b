// Package memtable is a provider that keeps one table in memory. It is also the model for writing
// one's own.
//
// The table is at the path NAME, and each row at NAME/ID. Its first column, "_id", is numbered from 1
// and cannot be written. A selection is conditions joined by AND, each "column OP ?" with one of
// = != < <= > >=, or "column IS NULL", or "column IS NOT NULL". An order is columns joined by commas,
// each with an optional ASC or DESC. As in SQL, no comparison with null holds; nulls sort first.
package memtable

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/provider"
)

const (
	defaultMaxBytes = 1 << 30
	cellBytes       = 32
)

// A Table is a [provider.Provider]. A query sees the table as it was when the query began.
type Table struct {
	// MaxBytes bounds the rows, counting 32 bytes for each cell plus its text or bytes. The default
	// is 1 GiB. Set it before first use.
	MaxBytes int

	name    string
	columns []provider.Column

	mu sync.Mutex
	// rows is in the order of _id. Queries share it, so it is appended to or replaced, never changed.
	rows   []provider.Row
	bytes  int
	lastID int64
}

var _ provider.Provider = (*Table)(nil)

// New returns an empty table. Names are made of letters, digits and underscores.
func New(name string, columns ...provider.Column) (*Table, error) {
	t := &Table{name: name, columns: []provider.Column{{Name: "_id", Type: provider.TypeInt}}}
	if !isName(name) {
		return nil, refuse("%q cannot name a table", name)
	}
	for _, c := range columns {
		if _, err := t.column(c.Name); err == nil || !isName(c.Name) {
			return nil, refuse("the column name %q is repeated or badly spelled", c.Name)
		}
		if c.Type <= provider.TypeNull || c.Type > provider.TypeBytes {
			return nil, refuse("column %q cannot hold %v", c.Name, c.Type)
		}
		t.columns = append(t.columns, c)
	}
	return t, nil
}

// Query implements [provider.Provider].
func (t *Table) Query(ctx context.Context, path string, q provider.Query) (provider.Result, error) {
	selected, badSelection := t.selection(path, q.Where)
	order, badOrder := t.parseOrder(q.OrderBy)
	picks, columns, err := t.project(q.Columns)
	if err = cmp.Or(badSelection, badOrder, err); err != nil {
		return provider.Result{}, err
	}
	t.mu.Lock()
	rows := t.rows
	t.mu.Unlock()
	if len(order) > 0 {
		rows = slices.DeleteFunc(slices.Clone(rows), func(row provider.Row) bool { return !selected.holds(row) })
		slices.SortStableFunc(rows, order.compare)
	}
	return provider.Result{Columns: columns, Rows: func(yield func(provider.Row, error) bool) {
		out := make(provider.Row, len(picks))
		for _, row := range rows {
			if ctx.Err() != nil {
				yield(nil, ctx.Err())
				return
			}
			if !selected.holds(row) {
				continue
			}
			for i, pick := range picks {
				out[i] = row[pick]
			}
			if !yield(out, nil) {
				return
			}
		}
	}}, nil
}

// Insert implements [provider.Provider]. A column that has no value is null.
func (t *Table) Insert(_ context.Context, path string, values provider.Values) (string, error) {
	if path != t.name {
		return "", refuse("rows are inserted at %q, not %.100q", t.name, path)
	}
	changes, err := t.assignments(values)
	if err != nil {
		return "", err
	}
	row := changes.appliedTo(make(provider.Row, len(t.columns)))
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.resize(t.bytes + sizeOf(row)); err != nil {
		return "", err
	}
	t.lastID++
	row[0] = provider.Int(t.lastID)
	t.rows = append(t.rows, row)
	return t.name + "/" + strconv.FormatInt(t.lastID, 10), nil
}

// Update implements [provider.Provider].
func (t *Table) Update(_ context.Context, path string, values provider.Values, where provider.Selection) (int64, error) {
	changes, err := t.assignments(values)
	if err != nil {
		return 0, err
	}
	return t.rewrite(path, where, changes.appliedTo)
}

// Delete implements [provider.Provider].
func (t *Table) Delete(_ context.Context, path string, where provider.Selection) (int64, error) {
	return t.rewrite(path, where, func(provider.Row) provider.Row { return nil })
}

// rewrite replaces all the selected rows or none. A nil replacement deletes.
func (t *Table) rewrite(path string, where provider.Selection, replace func(provider.Row) provider.Row) (changed int64, err error) {
	selected, err := t.selection(path, where)
	if err != nil {
		return 0, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	rows, bytes := make([]provider.Row, 0, len(t.rows)), t.bytes
	for _, row := range t.rows {
		if selected.holds(row) {
			changed++
			bytes -= sizeOf(row)
			row = replace(row)
			bytes += sizeOf(row)
		}
		if row != nil {
			rows = append(rows, row)
		}
	}
	if err := t.resize(bytes); err != nil {
		return 0, err
	}
	t.rows = rows
	return changed, nil
}

func (t *Table) resize(bytes int) error {
	if limit := cmp.Or(t.MaxBytes, defaultMaxBytes); bytes > limit {
		return fmt.Errorf("%w: table %s would take %d bytes, limit %d", binder.ErrIllegalState, t.name, bytes, limit)
	}
	t.bytes = bytes
	return nil
}

func sizeOf(row provider.Row) (bytes int) {
	for _, v := range row {
		bytes += cellBytes + len(v.Text()) + len(v.Bytes())
	}
	return bytes
}

// selection parses where, and narrows it to one row if the path names one.
func (t *Table) selection(path string, where provider.Selection) (conditions, error) {
	selected, err := t.parseSelection(where)
	if path == t.name {
		return selected, err
	}
	digits, ok := strings.CutPrefix(path, t.name+"/")
	// A row has one path, or its observers would miss a change made through another spelling.
	if id, _ := strconv.ParseInt(digits, 10, 64); ok && strconv.FormatInt(id, 10) == digits {
		return append(selected, comparison(0, "=", provider.Int(id))), err
	}
	return nil, refuse("the path %.100q is neither %s nor %[2]s/ID", path, t.name)
}

func (t *Table) project(names []string) (picks []int, columns []provider.Column, err error) {
	if len(names) == 0 {
		for i := range t.columns {
			picks = append(picks, i)
		}
		return picks, slices.Clone(t.columns), nil
	}
	for _, name := range names {
		i, err := t.column(name)
		if err != nil {
			return nil, nil, err
		}
		picks, columns = append(picks, i), append(columns, t.columns[i])
	}
	return picks, columns, nil
}

// assignments are values by column number.
type assignments map[int]provider.Value

func (t *Table) assignments(values provider.Values) (assignments, error) {
	changes := assignments{}
	for name, v := range values {
		i, err := t.column(name)
		if err != nil {
			return nil, err
		}
		if i == 0 {
			return nil, refuse("_id cannot be written")
		}
		if err := t.checkType(i, v); err != nil {
			return nil, err
		}
		changes[i] = v
	}
	return changes, nil
}

func (a assignments) appliedTo(row provider.Row) provider.Row {
	row = slices.Clone(row)
	for i, v := range a {
		row[i] = v
	}
	return row
}

func (t *Table) column(name string) (int, error) {
	if i := slices.IndexFunc(t.columns, func(c provider.Column) bool { return c.Name == name }); i >= 0 {
		return i, nil
	}
	return 0, refuse("table %s has no column %.100q", t.name, name)
}

func (t *Table) checkType(column int, v provider.Value) error {
	if c := t.columns[column]; v.Type() != c.Type && v.Type() != provider.TypeNull {
		return refuse("column %s holds %v, not %v", c.Name, c.Type, v.Type())
	}
	return nil
}

func refuse(format string, args ...any) error {
	return fmt.Errorf("%w: %s", binder.ErrIllegalArgument, fmt.Sprintf(format, args...))
}
