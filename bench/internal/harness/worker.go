//go:build linux

package harness

import (
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"time"
)

// childEnv tells the executable that it was started as a worker or a keeper.
const childEnv = "BINDERBENCH_CHILD"

const (
	workerChild = "worker"
	keeperChild = "keeper"
)

type operation int

const (
	opStart     operation = iota // take up the role in Env
	opArm                        // get ready for Phase
	opCall                       // client: run Phase
	opDrain                      // server: wait for the phase's last oneway message
	opAllocs                     // count allocations so far
	opHog                        // read the neighbour, starting it the first time
	opProfile                    // start a CPU profile in Path
	opFinish                     // end the profile, and hand over the latencies
	opQueue                      // keeper: make a message queue of Size bytes
	opSemaphore                  // keeper: make a semaphore
	opSegment                    // keeper: make a shared memory segment of Size bytes
	opDir                        // keeper: make a directory
	opCgroup                     // keeper: make a cgroup limited to CPUs
)

// A command goes to a child's standard input, and its answer comes from standard output.
type command struct {
	Op    operation
	Env   []byte // JSON, which unlike gob keeps a pointer to zero
	Phase phase
	Path  string
	Size  int
	CPUs  float64
}

type answer struct {
	Tally     tally
	Hog       hogReading
	Latencies []time.Duration
	ID        int
	Path      string
	ShortPath string
	Refused   Unsupported
}

// RunChild never returns in a process that the harness started, and does nothing in any other.
// Call it first in main, with every transport that a plan may name.
func RunChild(transports []Transport) {
	var err error
	switch os.Getenv(childEnv) {
	case workerChild:
		signal.Ignore(os.Interrupt) // Ctrl-C is the parent's to handle
		if err = takePlace(); err == nil {
			err = obey((&worker{transports: transports}).do)
		}
	case keeperChild:
		err = keep()
	default:
		return
	}
	if err != nil {
		exit(err)
	}
	os.Exit(0)
}

// obey answers commands until the parent closes the pipe or dies.
func obey(do func(command) (answer, error)) error {
	in, out := gob.NewDecoder(os.Stdin), gob.NewEncoder(os.Stdout)
	for {
		var c command
		if err := in.Decode(&c); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		a, err := do(c)
		if err != nil {
			return err
		}
		if err := out.Encode(a); err != nil {
			return err
		}
	}
}

// A recorder collects latencies: callers do in a two-way case, the inbox in a oneway one.
type recorder interface {
	arm(phase)
	latencies() []time.Duration
}

type worker struct {
	transports []Transport
	env        Env
	callers    *callers
	recorder   recorder
	hog        *hog
	profile    *os.File
}

func (w *worker) do(c command) (a answer, err error) {
	switch c.Op {
	case opStart:
		if err = json.Unmarshal(c.Env, &w.env); err == nil {
			err = w.start()
		}
	case opArm:
		if w.recorder != nil {
			w.recorder.arm(c.Phase)
		}
	case opCall:
		a.Tally = w.callers.run(c.Phase)
	case opDrain:
		a.Tally = w.env.inbox.drain()
	case opAllocs:
		a.Tally.Allocs = allocations()
	case opHog:
		if w.hog == nil {
			w.hog = startHog()
		}
		a.Hog = w.hog.read()
	case opProfile:
		if w.profile, err = os.Create(c.Path); err == nil {
			err = pprof.StartCPUProfile(w.profile)
		}
	case opFinish:
		if w.profile != nil {
			pprof.StopCPUProfile()
			err = w.profile.Close()
		}
		if w.recorder != nil {
			a.Latencies = w.recorder.latencies()
		}
	}
	return a, err
}

func (w *worker) start() error {
	env := &w.env
	if env.Role == Busy {
		startHog()
		return nil
	}
	t, err := Find(w.transports, env.Transport)
	if err != nil {
		return err
	}
	if env.Neighbour.In == env.Role && env.Client == 0 {
		runtime.GOMAXPROCS(env.Neighbour.Procs)
	} else if t.Blocking != nil && t.Blocking(env) && runtime.GOMAXPROCS(0) <= env.OwnConns() {
		runtime.GOMAXPROCS(env.OwnConns() + 1)
	}

	switch env.Role {
	case Broker:
		return t.Broker(env)
	case Server:
		if env.Oneway {
			env.inbox = newInbox(env.Case)
			w.recorder = env.inbox
		}
		if env.Work.Acknowledge {
			env.pattern = newPattern(env.Size)
		}
		return t.Serve(env)
	}
	calls, err := t.Dial(env)
	if err != nil {
		return err
	}
	w.callers = newCallers(env, calls)
	if !env.Oneway {
		w.recorder = w.callers
	}
	return nil
}

// Find returns the transport of that name.
func Find(transports []Transport, name string) (Transport, error) {
	if i := slices.IndexFunc(transports, func(t Transport) bool { return t.Name == name }); i >= 0 {
		return transports[i], nil
	}
	return Transport{}, fmt.Errorf("unknown transport %q, must be one of %s", name, strings.Join(Names(transports), ", "))
}

// Names lists the names of transports.
func Names(transports []Transport) []string {
	names := make([]string, len(transports))
	for i, t := range transports {
		names[i] = t.Name
	}
	return names
}
