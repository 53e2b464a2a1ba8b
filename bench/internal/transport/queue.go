//go:build linux

package transport

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/bench/internal/ipc"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/shm"
)

func init() {
	register(overQueues(harness.Transport{
		Name: "sysv-msg", Summary: "a System V message queue each way", Prepare: makeSysVQueues,
	}, ipc.TypeSize, func(env *harness.Env, i int) queue { return ipc.Queue(env.IDs[i]) }))
	register(overQueues(harness.Transport{
		Name: "posix-mq", Summary: "a POSIX message queue each way", Prepare: sharePOSIXQueues,
	}, 0, func(env *harness.Env, i int) queue { return ipc.MQ(env.FDs[i]) }))
}

// A queue moves one message in each system call; neither kind can do more.
type queue interface {
	Send(message []byte) error
	Receive(message []byte) (int, error)
}

// overQueues completes a transport whose Prepare makes two queues per caller. Their messages have
// header bytes ahead of the payload.
func overQueues(t harness.Transport, header int, open func(env *harness.Env, i int) queue) harness.Transport {
	t.Kind, t.Blocking = harness.Baseline, always
	t.Serve = func(env *harness.Env) error {
		for conn := range env.Conns() {
			env.Go(func() error { return serveQueues(env, header, open(env, 2*conn), open(env, 2*conn+1)) })
		}
		return nil
	}
	t.Dial = func(env *harness.Env) ([]harness.Call, error) {
		return env.EachCaller(func(conn int) (harness.Call, error) {
			return queueCall(env, header, open(env, 2*conn), open(env, 2*conn+1)), nil
		})
	}
	return t
}

func queueCall(env *harness.Env, header int, requests, replies queue) harness.Call {
	out, in := make([]byte, header+env.Size), make([]byte, header+env.Size)
	return func(request []byte, verify func([]byte) error) error {
		shm.Copy(out[header:], request)
		if err := requests.Send(out); err != nil || env.Oneway {
			return err
		}
		n, err := replies.Receive(in)
		if err != nil {
			return err
		}
		return verify(in[header : header+n])
	}
}

func serveQueues(env *harness.Env, header int, requests, replies queue) error {
	in, out := make([]byte, header+env.Size), make([]byte, header+env.Size)
	for {
		n, err := requests.Receive(in)
		if err != nil {
			return err
		}
		if request := in[header : header+n]; env.Oneway {
			err = env.Handle(request)
		} else {
			err = replies.Send(out[:header+shm.Copy(out[header:], request)])
		}
		if err != nil {
			return err
		}
	}
}

func makeSysVQueues(s *harness.Setup) error {
	if err := checkLimit(s.Size, "kernel/msgmax"); err != nil {
		return err
	}
	return repeat(2*s.Conns(), func() error { return s.MakeQueue(max(1<<20, s.Size)) })
}

// sharePOSIXQueues makes the deepest queues that this user is allowed.
func sharePOSIXQueues(s *harness.Setup) error {
	// The same limit for root, who may exceed it, keeps the table the same for all users.
	err := checkLimit(s.Size, "fs/mqueue/msgsize_max")
	if err != nil {
		return err
	}
	depths := []int{1}
	if s.Oneway {
		depths = []int{1024, 256, max(sysctl("fs/mqueue/msg_max"), 1), 4, 1}
	}
	for _, depth := range depths {
		var fds []int
		err = repeat(2*s.Conns(), func() error {
			requestsThenReplies := [2]int{depth, 1}
			q, err := ipc.NewMQ(requestsThenReplies[len(fds)%2], s.Size)
			if err == nil {
				fds = append(fds, int(q))
			}
			return err
		})
		if err == nil {
			s.Share(fds...)
			return nil
		}
		fdpass.CloseAll(fds)
	}
	if errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENOSPC) {
		return harness.Unsupported(fmt.Sprintf("%d queues exceed ulimit -q or fs.mqueue.queues_max", 2*s.Conns()))
	}
	return err
}

func checkLimit(size int, setting string) error {
	name := strings.ReplaceAll(setting, "/", ".")
	switch limit := sysctl(setting); {
	case limit == 0:
		return harness.Unsupported("this kernel has no " + name)
	case size > limit:
		return harness.Unsupported(fmt.Sprintf("carries at most %s (%s)", harness.FormatSize(limit), name))
	}
	return nil
}

// sysctl returns a kernel setting, or 0 if there is none.
func sysctl(path string) int {
	text, _ := os.ReadFile("/proc/sys/" + path)
	n, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return n
}
