//go:build linux

package ringbuf

import (
	"context"
	"encoding/binary"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/shm"
)

const (
	echoEnv      = "RINGBUF_TEST_ECHO"
	echoCapacity = 256 // so small that both ends wait all the time
)

func TestMain(m *testing.M) {
	if spin, ok := os.LookupEnv(echoEnv); ok {
		echo(must(time.ParseDuration(spin)))
		return
	}
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

// echo is the child process. An empty record ends it.
func echo(spin time.Duration) {
	size := Size(echoCapacity)
	mem := must(must(shm.Open(3, 2*size)).Map(shm.ReadWrite)).Bytes()
	in, out := must(NewConsumer(mem[:size])), must(NewProducer(mem[size:]))
	in.SetSpinner(NewSpinner(spin))
	out.SetSpinner(NewSpinner(spin))
	for {
		record := must(in.Next(context.Background()))
		if len(record) == 0 {
			return
		}
		copy(must(out.Reserve(context.Background(), len(record))), record)
		out.Commit()
	}
}

// A lost wake-up hangs this test.
func TestEchoBetweenProcesses(t *testing.T) {
	for name, c := range map[string]struct {
		spin    time.Duration
		noWaitv string
	}{"polling": {spin: DefaultSpin}, "sleeping": {}, "without futex_waitv": {noWaitv: "1"}} {
		t.Run(name, func(t *testing.T) {
			const writers, each = 4, 2000
			size := Size(echoCapacity)
			region := must(shm.Create("rings", 2*size))
			defer region.Close()
			mapping := must(region.Map(shm.ReadWrite))
			defer mapping.Unmap() //nolint:errcheck // nothing to do about it
			out, in := must(NewMultiProducer(mapping.Bytes()[:size])), must(NewConsumer(mapping.Bytes()[size:]))
			in.SetSpinner(NewSpinner(c.spin))

			file := os.NewFile(uintptr(must(syscall.Dup(region.FD()))), "rings")
			defer file.Close()
			child := exec.CommandContext(t.Context(), os.Args[0])
			child.Env = append(os.Environ(), fmt.Sprintf("%s=%v", echoEnv, c.spin), "BINDER_NO_FUTEX_WAITV="+c.noWaitv)
			child.ExtraFiles, child.Stderr = []*os.File{file}, os.Stderr
			child.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
			if err := child.Start(); err != nil {
				t.Fatal(err)
			}

			var group sync.WaitGroup
			for w := range writers {
				group.Go(func() {
					for i := range each {
						slot := must(out.Reserve(t.Context(), 5+i%100))
						slot.Bytes[0] = byte(w)
						binary.LittleEndian.PutUint32(slot.Bytes[1:], uint32(i))
						slot.Commit()
					}
				})
			}
			var next [writers]int
			for range writers * each {
				record := must(in.Next(t.Context()))
				w, i := record[0], int(binary.LittleEndian.Uint32(record[1:]))
				if i != next[w] || len(record) != 5+i%100 {
					t.Errorf("writer %d: record %d of %d bytes, want record %d", w, i, len(record), next[w])
				}
				next[w]++
			}
			group.Wait()
			if err := out.Write(t.Context(), nil); err != nil {
				t.Error(err)
			}
			if err := child.Wait(); err != nil {
				t.Error(err)
			}
		})
	}
}

func untilAsleep(w *Waiter) {
	for w.sleepers.Load() == 0 {
		runtime.Gosched()
	}
}

func TestWaiterHearsEveryRing(t *testing.T) {
	for _, count := range []int{1, 7, 20, 200} { // the last is more than futex_waitv takes
		var (
			w         Waiter
			producers []*Producer
			consumers []*Consumer
		)
		for range count {
			p, c := pair(64)
			producers, consumers = append(producers, p), append(consumers, c)
		}
		for _, i := range []int{0, count - 1} {
			var writer sync.WaitGroup
			writer.Go(func() {
				untilAsleep(&w)
				must(0, producers[i].Write(t.Context(), []byte{byte(i)}))
			})
			for idle := true; idle; {
				ticket := w.Ticket()
				for _, c := range consumers {
					idle = c.Arm() && idle
				}
				if idle {
					w.Sleep(ticket, consumers...)
				}
			}
			writer.Wait()
			if record, err := consumers[i].TryNext(); err != nil || record[0] != byte(i) {
				t.Errorf("ring %d of %d: %x, %v", i, count, record, err)
			}
		}
	}
}
