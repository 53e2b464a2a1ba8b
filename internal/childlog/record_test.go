package childlog

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/slogtest"
	"time"
	"unicode"
)

var options = Options{Output: "output", Crash: "crashed", Attrs: []slog.Attr{slog.String("name", "child")}}

// recorder keeps records. It is read once the receiver is closed.
type recorder struct {
	slog.Handler
	records []slog.Record
}

func (*recorder) Enabled(context.Context, slog.Level) bool { return true }

func (r *recorder) Handle(_ context.Context, record slog.Record) error {
	r.records = append(r.records, record)
	return nil
}

// summary gives each record's level, message and attributes, but for the name.
func (r *recorder) summary() (all []string) {
	for _, record := range r.records {
		text := record.Level.String() + " " + record.Message
		record.Attrs(func(a slog.Attr) bool {
			if a.Key != "name" && a.Key != "stack" {
				text += " " + a.String()
			}
			return true
		})
		all = append(all, text)
	}
	return all
}

func record(opts Options) (*Receiver, *recorder) {
	got := new(recorder)
	return New(slog.New(got), opts), got
}

func sendingTo(w io.Writer) *slog.Logger {
	s := &sender{out: w, id: 1, diverted: func() bool { return false }}
	return slog.New(&handler{sender: s, builtin: slog.NewTextHandler(io.Discard, nil)})
}

func frames(log func(*slog.Logger)) string {
	var out strings.Builder
	log(sendingTo(&out))
	return out.String()
}

func want(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got  %.300q\nwant %.300q", got, want)
	}
}

func TestTheRulesOfAHandler(t *testing.T) {
	var out bytes.Buffer
	slogtest.Run(t, func(*testing.T) slog.Handler {
		out.Reset()
		return sendingTo(New(slog.New(slog.NewJSONHandler(&out, nil)), options)).Handler()
	}, func(t *testing.T) (all map[string]any) {
		if err := json.Unmarshal(out.Bytes(), &all); err != nil {
			t.Fatal(err)
		}
		attrs, _ := all["attrs"].(map[string]any)
		for key, value := range attrs {
			all[key] = value
		}
		return all
	})
}

func TestARecordLooksAsIfTheParentHadLoggedIt(t *testing.T) {
	when := time.Date(2001, 2, 3, 4, 5, 6, 7, time.FixedZone("", -3600))
	kinds := []slog.Attr{
		slog.String("s", "a\n\xff"), slog.Int64("i", math.MinInt64), slog.Uint64("u", math.MaxUint64), slog.Float64("f", -1.5),
		slog.Bool("b", true), slog.Duration("d", time.Minute), slog.Time("t", when), slog.Time("zero", time.Time{}), slog.Group("g", "n", 1),
	}
	others := []slog.Attr{
		slog.Any("nil", nil), slog.Any("error", io.EOF), slog.Any("bytes", []byte{0, 1}), slog.Any("address", netip.IPv6Loopback()),
		slog.Any("struct", struct{ A []string }{[]string{`[\"`}}), slog.Any("none", (*url.URL)(nil)),
	}
	sent := slog.NewRecord(when.Local(), slog.LevelWarn+1, "hello", 0)
	sent.AddAttrs(slices.Concat(kinds, others)...)
	for _, format := range []func(io.Writer) slog.Handler{
		func(w io.Writer) slog.Handler { return slog.NewTextHandler(w, nil) },
		func(w io.Writer) slog.Handler { return slog.NewJSONHandler(w, nil) },
	} {
		var direct, relayed strings.Builder
		_ = slog.New(format(&direct)).With("name", "child", "origin", "log").WithGroup("attrs").Handler().Handle(t.Context(), sent)
		_ = sendingTo(New(slog.New(format(&relayed)), options)).Handler().Handle(t.Context(), sent)
		if direct.String() != relayed.String() {
			t.Errorf("got  %swant %s", &relayed, &direct)
		}
	}
	e, err := decode(encoder{}.record(sent))
	if err != nil || !slices.EqualFunc(e.attrs[:len(kinds)], kinds, slog.Attr.Equal) {
		t.Errorf("the kinds are lost: %v, %v", e.attrs, err)
	}
}

func TestAChildCannotPassForItsParent(t *testing.T) {
	r, got := record(options)
	sendingTo(r).Log(t.Context(), 1000, "a\nERROR b\x1b[2J\u202e\xff é", "name", "other", slog.Group("", "origin", "host"), "k\r", 1)
	want(t, got.summary(), `ERROR+56 a\nERROR b\x1b[2J\u202e\xff é origin=log attrs=[name=other =[origin=host] k\r=1]`)
	_, _ = r.Write([]byte("\x1b]0;title\a\n"))
	want(t, r.Tail()[1:], `\x1b]0;title\a`)
	for _, structure := range []string{`1,"name":"other"`, strings.Repeat("[", 17) + strings.Repeat("]", 17), "\"\xff\""} {
		if got, _ := json.Marshal(other{"text", structure}); string(got) != `"text"` {
			t.Errorf("%s came through", got)
		}
	}
}

type endless struct{}

func (endless) LogValue() slog.Value {
	return slog.GroupValue(slog.Int("n", 1), slog.Any("", endless{}))
}

func TestARecordOverTheLimitsIsCut(t *testing.T) {
	long := strings.Repeat("x", 1<<20)
	for name, log := range map[string]func(*slog.Logger){
		"message": func(l *slog.Logger) { l.Info(long) },
		"key":     func(l *slog.Logger) { l.Info("", long, 1) },
		"size":    func(l *slog.Logger) { l.Info(long, slices.Repeat([]any{"k", errors.New(long)}, 10)...) },
		"count":   func(l *slog.Logger) { l.With(slices.Repeat([]any{"k", 1}, 5000)...).Info("") },
		"depth":   func(l *slog.Logger) { l.Info("", "k", endless{}) },
		"groups": func(l *slog.Logger) {
			for range 100 {
				l = l.WithGroup("g").With("k", 1)
			}
			l.Info("")
		},
	} {
		r, got := record(options)
		log(sendingTo(r))
		if all := got.summary(); len(all) != 1 || !strings.HasSuffix(all[0], " truncated=true") || len(all[0]) > maxRecord || len(r.Tail()[0]) > 2*tailWidth {
			t.Errorf("%s: %.200q", name, all)
		}
	}
}

func TestMalformedRecordsAreDroppedAndTheRestGoesOn(t *testing.T) {
	framed := func(record string) string {
		var out bytes.Buffer
		_ = sendFrames(1, []byte(record), out.Write)
		return out.String()
	}
	const head = "\x00\x00\x00\x00"
	var begun string
	for sender := range maxSenders + 1 {
		begun += magic + string([]byte{byte(sender), 0, 0, 0, firstPiece, 0, 0})
	}
	for cause, input := range map[string]string{
		"a number is malformed":                          framed("\x00"),
		"a message has 4 bytes, permitted: 1":            framed("\x00\x00\x00\x08x"),
		"a record has 17 nested groups, permitted: 16":   framed(head + strings.Repeat("\x01\x00", 1000)),
		"a record has 1025 attributes, permitted: 1024":  framed(head + strings.Repeat("\x09\x00", 2000)),
		"a value is of the unknown kind 99":              framed(head + "c\x00"),
		"a group ends that has not begun":                framed(head + "\x00\x00"),
		"a record has at least 85701 bytes, permitted: ": framed(strings.Repeat("x", 1<<20)),
		"a frame has 65535 bytes, permitted: 4081":       magic + "\x00\x00\x00\x00\x00\xff\xff",
		"65 records are unfinished, permitted: 64":       begun,
	} {
		r, got := record(options)
		_, _ = io.WriteString(r, input+"next\n")
		if all := got.summary(); len(all) != 2 || !strings.Contains(all[0], cause) || !strings.HasSuffix(all[1], "line=next") {
			t.Errorf("%q, want %q", all, cause)
		}
	}
}

func TestOrderIsKeptHoweverTheOutputIsCut(t *testing.T) {
	long := strings.Repeat("y", 3*maxPiece)
	big := frames(func(l *slog.Logger) { l.Info(long) })
	small := frames(func(l *slog.Logger) { l.Handler().(*handler).id++; l.Warn("small") })
	input := "one\n" + small + "t\x00" + big[:4096] + "wo\n" + small + big[4096:] + "last\x00"
	for _, size := range []int{1, 2, 7, 100, 4096, len(input)} {
		r, got := record(options)
		for piece := range slices.Chunk([]byte(input), size) {
			_, _ = r.Write(piece)
		}
		r.Close()
		want(t, got.summary(), "INFO output origin=output line=one", "WARN small origin=log", "INFO output origin=output line=t\x00wo",
			"WARN small origin=log", "INFO "+long+" origin=log", "INFO output origin=output line=last\x00")
	}
}

func TestLinesOfTheBuiltInHandler(t *testing.T) {
	const at = "2026/01/02 03:04:05 "
	for line, summary := range map[string]string{
		at + `WARN disk is full path="/a b=\"c" "a key"=1 g.n=2`: `WARN disk is full origin=log attrs=[path=/a b="c a key=1 g.n=2]`,
		at + `DEBUG-2 x=1 is odd`:                                `DEBUG-2 x=1 is odd origin=log`,
		at + `ERROR recovered a panic: boom`:                     `ERROR recovered a panic: boom origin=log`,
		at + `INFORMATION`:                                       `INFO output origin=output line=` + at + `INFORMATION`,
		`level=ERROR msg=own`:                                    `INFO output origin=output line=level=ERROR msg=own`,
	} {
		r, got := record(options)
		fmt.Fprintln(r, line)
		want(t, got.summary(), summary)
	}
}

func FuzzReceiver(f *testing.F) {
	f.Add([]byte("panic: x\n\ngoroutine 1 [running]:\n"), encoder{}.record(slog.NewRecord(time.Now(), 0, "m", 0)))
	f.Add([]byte(frames(func(l *slog.Logger) { l.WithGroup("g").Info("m", "t", time.Now(), "a", []int{1}) })), []byte{0, 0, 0, 0, tagNil, 0})
	f.Fuzz(func(t *testing.T, output, record []byte) {
		var out bytes.Buffer
		r := New(slog.New(slog.NewJSONHandler(&out, &slog.HandlerOptions{Level: slog.Level(-100)})), options)
		_, _ = r.Write(output)
		_ = sendFrames(1, record, r.Write)
		r.Close()
		for line := range bytes.Lines(out.Bytes()) {
			var got struct{ Name, Origin, Msg string }
			if err := json.Unmarshal(line, &got); err != nil || got.Name != "child" || got.Origin == "" || strings.ContainsFunc(got.Msg, unicode.IsControl) {
				t.Fatalf("%v: %s", err, line)
			}
		}
	})
}
