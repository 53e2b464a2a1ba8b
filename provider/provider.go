// Package provider shares tables between processes, as Android's content providers do.
//
// A server implements [Provider] and publishes it under an authority. A [Client] queries, inserts,
// updates, deletes and observes by URI: content://authority/path. Rows have typed columns, and come
// through shared memory a window at a time, so neither side holds more than about 1 MiB of a
// result, however long it is. Package memtable is a ready-made provider.
package provider

import (
	"context"
	"iter"
)

// A Provider serves one authority. Its methods may run at the same time, and [binder.Caller] of
// their context is the client. A path is what follows the authority and its slash; it is empty, or
// has no empty, "." or ".." segment. To refuse, return an error that wraps
// [binder.ErrIllegalArgument], [binder.ErrUnsupported] or the like.
type Provider interface {
	// Query's context lasts until the client has read all the rows or given up.
	Query(ctx context.Context, path string, q Query) (Result, error)
	// Insert returns the path of the new row.
	Insert(ctx context.Context, path string, values Values) (string, error)
	// Update and Delete return how many rows they changed.
	Update(ctx context.Context, path string, values Values, where Selection) (int64, error)
	Delete(ctx context.Context, path string, where Selection) (int64, error)
}

// A Query says which rows are wanted. The zero value is all of them, with all their columns.
// The texts are the client's, and mean what the provider makes of them: one that is backed by SQL
// must parse or check them, and never paste them into a statement.
type Query struct {
	Columns []string
	Where   Selection
	OrderBy string
}

// A Selection is a condition on rows. By convention each ? in Text stands for the next of Args. The
// two travel apart, so an argument is never read as part of the condition.
type Selection struct {
	Text string
	Args []Value
}

// Where returns a selection.
func Where(text string, args ...Value) Selection { return Selection{Text: text, Args: args} }

// A Result is a provider's answer to a query.
type Result struct {
	Columns []Column
	// Rows yields the rows, as the client asks for them; an error ends them. Each has one value for
	// each column, of its type or null, and may be overwritten by the next. Rows is always started,
	// so it can free what the query holds with defer. Nil is no rows.
	Rows iter.Seq2[Row, error]
}

// A Column describes one value of every row.
type Column struct {
	Name string
	Type Type
}

// A Row holds one value for each column.
type Row []Value

// Values are what to store, by column name.
type Values map[string]Value
