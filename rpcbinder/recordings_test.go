package rpcbinder

import (
	"cmp"
	"context"
	"encoding/hex"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
)

// A difference is how our server answers an edge's input otherwise than libbinder did. Its session always lives.
type difference struct {
	status Status // 0 for no reply
	why    string
}

var differences = map[string]difference{
	"edges-v1/unknown-object":    {-22, "libbinder makes a proxy of an address that only it could have given out"},
	"edges-v2/unknown-object":    {-22, "libbinder makes a proxy of an address that only it could have given out"},
	"edges-v2/changed-stability": {-2147483647, "one bad object fails its call, as in Android 15, and not the session"},
	"edges-v2/table-range":       {-22, "one bad table fails its call, as in Android 15, and not the session"},
	"edges-v2/dec-excess":        {0, "it is ignored, as in Android 15, since it can free nothing"},
	"edges-v2/dec-unknown":       {0, "it is ignored, as in Android 15, since it can free nothing"},
	"edges-v2/join-excess":       {0, "only the surplus connection is closed, as in Android 15"},
}

// In v1/errors Android 15 keeps the counts of its four failed calls, so the client can never release the root.
// Our server hands them back, as Android 16 does, and our client asks for them with a ping.
const keptCounts = 4

// TestRecordings replays libbinder's conversations. Every byte but a session id's must be the same, except that
// DEC_STRONG is compared by its totals and that a call may take another connection of its kind.
func TestRecordings(t *testing.T) {
	dir := filepath.Join(cmp.Or(os.Getenv("BINDER_TESTDATA"), "../../shared/testdata"), "rpc-binder")
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("%s is absent; set BINDER_TESTDATA to the folder that holds it", dir)
	}
	for folder, count := range map[string]int{"v1": 10, "v2": 10, "handshake": 3, "edges-v1": 26, "edges-v2": 26} {
		files, err := filepath.Glob(filepath.Join(dir, folder, "*.tsv"))
		is(t, count)(len(files), err)
		for _, file := range files {
			r := readRecording(t, folder, file)
			t.Run(r.name+"/server", r.asServer)
			if !strings.HasPrefix(folder, "edges") {
				t.Run(r.name+"/client", r.asClient)
			}
		}
	}
}

type recording struct {
	name           string
	client, server string // their settings
	lines          []line
}

type line struct {
	comment     string
	conn, files int
	writer      string
	bytes       []byte // nil for a close
	meaning     string
}

var setUpMeaning = regexp.MustCompile("^(connection header|init|new-session|session id)")

func (l line) isSetUp() bool { return setUpMeaning.MatchString(l.meaning) }

func readRecording(t *testing.T, folder, file string) *recording {
	text, err := os.ReadFile(file)
	check(t, err)
	rows := strings.Split(strings.TrimSpace(string(text)), "\n")
	r := &recording{name: folder + "/" + strings.TrimSuffix(filepath.Base(file), ".tsv"), client: rows[0], server: rows[1]}
	for _, row := range rows[2:] {
		f := strings.Split(row, "\t")
		if len(f) != 5 {
			r.lines = append(r.lines, line{comment: row})
			continue
		}
		l := line{conn: int(f[0][0] - '0'), writer: f[1], files: int(f[2][0] - '0'), meaning: f[4]}
		if f[3] != "close" {
			l.bytes, err = hex.DecodeString(f[3])
			check(t, err)
		}
		r.lines = append(r.lines, l)
	}
	return r
}

func settingOf(settings, name string) int {
	n, _ := strconv.Atoi(regexp.MustCompile(name + `:? (\d+)`).FindStringSubmatch(settings)[1])
	return n
}

func versionOf(settings string) Option { return WithMaxVersion(settingOf(settings, "Android") - 14) }

// A replay has a puppet send one end's lines, and expect the other's from us.
type replay struct {
	*recording
	*puppet
	ours       string // "C" or "S"
	open       func() (net.Conn, error)
	desk       *desk  // if we are the server
	dropRoot   func() // these two if we are the client
	leave      func()
	recordedID []byte
	id         []byte
	want       map[uint64]int // totals of our DEC_STRONG
	calls      []int          // the connections of our unanswered calls
	dump       *os.File
}

func (r *recording) asServer(t *testing.T) {
	d := newDesk()
	d.keeps = true
	server := NewServer(d.self, quiet, versionOf(r.server), WithConnections(settingOf(r.server, "threads")),
		WithFiles(strings.Contains(r.server, "0 and 1")))
	d.quit = func() {
		ended, cancel := context.WithCancel(context.Background())
		cancel()
		_ = server.Shutdown(ended)
	}
	address := run(t, server, "unix")
	p := &replay{recording: r, puppet: newPuppet(t), ours: "S", desk: d, want: map[uint64]int{}}
	p.open = func() (net.Conn, error) { return net.Dial("unix", address) }
	if r.name == "v1/errors" {
		p.want[serversFirst] = keptCounts
	}
	differs, ok := differences[r.name]
	if !ok {
		check(t, p.play(r.lines))
		return
	}
	t.Log("we differ: ", differs.why)
	end := slices.IndexFunc(r.lines, func(l line) bool {
		return strings.HasPrefix(l.comment, "# a ping") || strings.HasPrefix(l.comment, "# outcome")
	})
	for r.lines[end-1].writer != "C" {
		end--
	}
	check(t, p.steps(r.lines[:end]))
	if len(p.conns) > 1 {
		check(t, p.awaitClose(1))
	}
	if differs.status != 0 {
		check(t, p.awaitStatus(differs.status))
	}
	check(t, p.answersPing())
}

func (r *recording) asClient(t *testing.T) {
	l := listen(t, "unix")
	check(t, l.(*net.UnixListener).SetDeadline(time.Now().Add(patience)))
	p := &replay{recording: r, puppet: newPuppet(t), ours: "C", open: l.Accept, want: map[uint64]int{}}
	over, played := make(chan *Session, 1), make(chan error, 1)
	var session *Session
	p.dropRoot = func() {
		if session = <-over; session != nil {
			session.Root().Release()
		}
	}
	p.leave = func() {
		if session != nil {
			session.Close()
		}
	}
	go func() {
		err := p.play(r.lines)
		if err != nil {
			p.exit()
		}
		played <- err
	}()
	defer func() {
		close(over)
		check(t, <-played)
	}()
	s, err := setting{network: "unix"}.tryDial(t, l.Addr().String(), versionOf(r.client),
		WithIncoming(settingOf(r.client, "connections")), WithFiles(settingOf(r.client, "mode") == 1))
	switch name := filepath.Base(r.name); name {
	case "mode-refused":
		wantError(t, err, binder.ErrRefused)
		wantError(t, err, binder.ErrDeadObject)
	case "newer-client", "newer-server":
		check(t, err)
		equal(t, s.Version(), 1)
		is(t, "Hello, world")(greet(t.Context(), s.Root(), "world"))
	default:
		check(t, err)
		scenarios[name].run(t, s.Root(), func(root *binder.Object, want int32) { equal(t, liveNow(t, root), want) })
	}
	over <- s
}
