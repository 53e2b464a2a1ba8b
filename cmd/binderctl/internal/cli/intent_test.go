package cli

import (
	"context"
	"os"
	"reflect"
	"regexp"
	"testing"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/intent"
	"github.com/gobinder/gobinder/parcel"
)

func TestBroadcastReachesAReceiver(t *testing.T) {
	sys := bindertest.New(t)
	sh := shell{t: t, socket: sys.Socket()}
	wantJSON(t, sh.ok("broadcast", "a.B", "--json"), `{"receivers": 0}`)

	got := make(chan intent.Intent, 1)
	_, err := intent.New(sys.Process()).Register(t.Context(), intent.Registration{Name: "me"},
		func(_ context.Context, d intent.Delivery) (intent.Result, error) {
			got <- d.Intent
			return intent.Result{}, nil
		})
	if err != nil {
		t.Fatal(err)
	}
	wantMatch(t, sh.ok("broadcast", "a.B", "--to", "me", "--require", "nobody.has"), `^queued for 0 receivers$`)
	wantMatch(t, sh.ok("broadcast", "a.B", `{"n": 5, "big": 9007199254740993, "l": {"@long": 1}}`,
		"--to", "me", "--data", "x:y", "--type", "a/b", "--category", "c,d", "--category", "e"), `^queued for 1 receiver$`)
	want := intent.Intent{
		Action: "a.B", Data: "x:y", Type: "a/b", Categories: []string{"c,d", "e"},
		Extras: parcel.Bundle{"n": int32(5), "big": int64(9007199254740993), "l": int64(1)},
	}
	if got := <-got; !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v, want %#v", got, want)
	}
	sh.fails(1, "the extras: got an array of 0, want an object", "broadcast", "a.B", "[]")
}

func TestListen(t *testing.T) {
	sys := bindertest.New(t)
	sh := shell{t: t, socket: sys.Socket()}
	text, asJSON := sh.start("listen", "a.*", "--count", "2"), sh.start("listen", "--json", "--type", "image/*")
	guarded := sh.start("listen", "--require", "nobody.has")
	for _, j := range []job{text, asJSON, guarded} {
		j.expect("^listening$")
	}

	wantMatch(t, sh.ok("broadcast", "other"), `0 receivers`)
	sender := sys.Launch("binderctl", bindertest.Args("broadcast", "a.One", `{"n": 9007199254740993}`, "--type", "image/png"))
	wantMatch(t, sender.Next(), `^0 queued for 2 receivers$`)
	wantMatch(t, asJSON.next(), `^\{"time":"[^"]+","pid":%d,"uid":%d,"action":"a.One","type":"image/png",`+
		`"extras":\{"n":9007199254740993\},"broadcast":true,"missed":0\}$`, sender.PID(), os.Geteuid())
	wantMatch(t, text.next(), `^\S+ pid=%d uid=%d action="a.One" type="image/png" extras=\{"n":9007199254740993\}$`, sender.PID(), os.Geteuid())

	if err := intent.New(sys.Process()).Send(t.Context(), intent.Intent{Action: "a.Two", Extras: parcel.Bundle{"\x1b": "\u009b"}}); err != nil {
		t.Fatal(err)
	}
	text.expect(regexp.QuoteMeta(`action="a.Two" extras={"\u001b":"\u009b"}`))
	text.ends(0)
	for _, j := range []job{asJSON, guarded} {
		j.interrupt()
		j.ends(0)
	}

	unheard := sh.start("listen", "--count", "1", "--timeout", "1s")
	unheard.expect("^listening$")
	unheard.expect("timed out after 1s.*heard 0 of 1 intents")
	unheard.ends(1)
}
