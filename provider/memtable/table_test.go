package memtable_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/provider"
	"github.com/gobinder/gobinder/provider/memtable"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

// The process that owns a table can use it directly. Others do so once it is given to provider.Publish.
func Example() {
	ctx := context.Background()
	table := must(memtable.New("notes", provider.Column{Name: "text", Type: provider.TypeText}))
	for _, text := range []string{"milk", "eggs"} {
		must(table.Insert(ctx, "notes", provider.Values{"text": provider.Text(text)}))
	}
	for row, err := range must(table.Query(ctx, "notes", provider.Query{OrderBy: "text"})).Rows {
		fmt.Println(must(row, err))
	}
	// Output:
	// [2 "eggs"]
	// [1 "milk"]
}

var one, two = provider.Int(1), provider.Int(2)

func sample(t *testing.T) *memtable.Table {
	table := must(memtable.New("t", provider.Column{Name: "n", Type: provider.TypeInt}, provider.Column{Name: "s", Type: provider.TypeText}))
	for _, values := range []provider.Values{
		{"n": two, "s": provider.Text("a")}, {"n": one, "s": provider.Text("b")}, {"s": provider.Text("a")}, {"n": provider.Int(3)},
	} {
		must(table.Insert(t.Context(), "t", values))
	}
	return table
}

func ids(result provider.Result) (text string) {
	for row, err := range result.Rows {
		text += must(row, err)[0].String()
	}
	return text
}

func TestSelectionAndOrder(t *testing.T) {
	table := sample(t)
	for _, c := range []struct {
		where       provider.Selection
		order, want string
	}{
		{provider.Where(" "), "", "1234"},
		{provider.Where("n = ?", two), "", "1"},
		{provider.Where("n!=?", two), "", "24"},
		{provider.Where("n < ?", two), "", "2"},
		{provider.Where("n <= ?", two), "n", "21"},
		{provider.Where("n > ?", two), "", "4"},
		{provider.Where("n >= ?", two), "n desc", "41"},
		{provider.Where("n != ?", provider.Value{}), "", ""},
		{provider.Where("n is null"), "", "3"},
		{provider.Where("n IS NOT NULL and s = ? AND _id >= ?", provider.Text("a"), one), "", "1"},
		{provider.Selection{}, "s DESC, n ASC", "2314"},
	} {
		if got := ids(must(table.Query(t.Context(), "t", provider.Query{Where: c.where, OrderBy: c.order}))); got != c.want {
			t.Errorf("%v by %q: rows %s, want %s", c.where, c.order, got, c.want)
		}
	}
}

func TestQuerySeesOneMoment(t *testing.T) {
	ctx, table := t.Context(), sample(t)
	early := must(table.Query(ctx, "t", provider.Query{Where: provider.Where("n > ?", one)}))
	must(table.Insert(ctx, "t", provider.Values{"n": two}))
	must(table.Update(ctx, "t/2", provider.Values{"n": two}, provider.Selection{}))
	must(table.Delete(ctx, "t/1", provider.Selection{}))
	late := must(table.Query(ctx, "t", provider.Query{Where: provider.Where("n > ?", one)}))
	if early, late := ids(early), ids(late); early != "14" || late != "245" {
		t.Fatalf("rows %s and then %s", early, late)
	}
}

func errOf[T any](_ T, err error) error { return err }

func TestRefusals(t *testing.T) {
	ctx, table := t.Context(), sample(t)
	query := func(q provider.Query) error { return errOf(table.Query(ctx, "t", q)) }
	remove := func(path, text string, args ...provider.Value) error {
		return errOf(table.Delete(ctx, path, provider.Where(text, args...)))
	}
	for i, err := range []error{
		errOf(memtable.New("a/b")), errOf(memtable.New("t", provider.Column{Name: "_id", Type: provider.TypeInt})),
		errOf(memtable.New("t", provider.Column{Name: "c"})),
		remove("other", ""), remove("t/01", ""), remove("t/x", ""), remove("t/1", "n"), remove("t", "n = 1"), remove("t", "n = ?"),
		remove("t", "", one), remove("t", "x = ?", one), remove("t", "s = ?", one), remove("t", "n = ? OR n = ?", one, two),
		query(provider.Query{Columns: []string{"x"}}), query(provider.Query{OrderBy: "n,"}),
		query(provider.Query{OrderBy: strings.Repeat("n,", 256) + "n"}),
		errOf(table.Insert(ctx, "t/9", nil)), errOf(table.Insert(ctx, "t", provider.Values{"_id": one})),
		errOf(table.Update(ctx, "t", provider.Values{"s": one}, provider.Selection{})),
	} {
		if !errors.Is(err, binder.ErrIllegalArgument) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestSizeLimit(t *testing.T) {
	ctx, table := t.Context(), sample(t)
	table.MaxBytes = 1000
	big := provider.Values{"s": provider.Text(strings.Repeat("x", 400))}
	if _, err := table.Update(ctx, "t", big, provider.Selection{}); !errors.Is(err, binder.ErrIllegalState) {
		t.Fatalf("an update beyond the limit: %v", err)
	}
	added := must(table.Insert(ctx, "t", big))
	if _, err := table.Insert(ctx, "t", big); !errors.Is(err, binder.ErrIllegalState) {
		t.Fatalf("an insert beyond the limit: %v", err)
	}
	must(table.Delete(ctx, added, provider.Selection{}))
	must(table.Insert(ctx, "t", big))
}
