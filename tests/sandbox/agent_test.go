//go:build linux

package sandbox

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

// The agent's state.
var (
	proc    *binder.Process
	inner   *child
	logged  logBuffer
	closers []func() error
)

type logBuffer struct {
	sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(p)
}

type order func(ctx context.Context, arg string) (any, error)

// obey is an agent's main function.
func obey() {
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
		verb, arg, _ := strings.Cut(lines.Text(), " ")
		answer, err := orders[verb](ctx, arg)
		if cancel(); err != nil {
			answer = fmt.Sprint("error: ", err)
		}
		fmt.Println(strings.ReplaceAll(fmt.Sprint(answer), "\n", " "))
	}
	for i := len(closers) - 1; i >= 0; i-- {
		_ = closers[i]()
	}
}

var orders = map[string]order{
	"host": func(ctx context.Context, arg string) (any, error) {
		config := host.Config{}
		if err := json.Unmarshal([]byte(arg), &config); err != nil {
			return nil, err
		}
		config.Socket, config.Logger = binder.DefaultSocket(), slog.New(slog.NewTextHandler(&logged, nil))
		h, err := host.Start(ctx, config)
		if err == nil {
			closers = append(closers, h.Close)
		}
		return nil, err
	},
	"log": func(context.Context, string) (any, error) {
		logged.Lock()
		defer logged.Unlock()
		return logged.text.String(), nil
	},
	"connect": func(ctx context.Context, _ string) (_ any, err error) {
		if proc, err = binder.Connect(ctx); err == nil {
			closers = append(closers, proc.Close)
		}
		return nil, err
	},
	"report": func(ctx context.Context, _ string) (any, error) {
		_, err := proc.Report(ctx)
		return nil, err
	},
	"add": func(ctx context.Context, name string) (any, error) {
		return nil, servicemanager.New(proc).Add(ctx, name, binder.NewObject("", binder.HandlerFunc(serve)))
	},
	// "call NAME ORDER" has the server obey the order in its handler.
	"call": func(ctx context.Context, arg string) (any, error) {
		name, order, _ := strings.Cut(arg, " ")
		answer, _, _, err := call(ctx, name, order)
		return answer, err
	},
	"caller": func(ctx context.Context, _ string) (any, error) { return describe(binder.Caller(ctx)), nil },
	"holds": func(ctx context.Context, permission string) (any, error) {
		return binder.CheckPermission(ctx, permission)
	},
	// "views NAME" says where the views of a request and of its reply lie, once both take a lane.
	"views": func(ctx context.Context, name string) (any, error) {
		for {
			_, request, reply, err := call(ctx, name, "caller")
			if err != nil || request != "buffer" && reply != "buffer" {
				return request + " " + reply, err
			}
		}
	},
	// "spawn [ID]" starts an agent in this one's namespace, and "inner ORDER" passes an order on to it.
	"spawn": func(_ context.Context, arg string) (_ any, err error) {
		attr := new(syscall.SysProcAttr)
		if id, err := strconv.ParseUint(arg, 10, 32); err == nil {
			attr.Credential = &syscall.Credential{Uid: uint32(id), Gid: uint32(id)}
		}
		if inner, err = startChild(attr); err == nil {
			closers = append(closers, inner.stop)
		}
		return nil, err
	},
	"inner": func(_ context.Context, order string) (any, error) { return inner.ask(order) },
	// "chroot DIRECTORY ID" leaves /proc behind.
	"chroot": func(_ context.Context, arg string) (any, error) {
		dir, number, _ := strings.Cut(arg, " ")
		id, err := strconv.Atoi(number)
		return nil, errors.Join(err, syscall.Chroot(dir), syscall.Setgid(id), syscall.Setuid(id))
	},
}

func describe(who binder.Identity) string {
	return strings.ReplaceAll(fmt.Sprintf("uid=%d gid=%d groups=%v", who.UID, who.GID, who.Groups()), fmt.Sprint(binder.UnknownID), "unknown")
}

// served is orders, which cannot refer to itself.
var served map[string]order

func init() { served = orders }

var payload = make([]byte, 8<<10)

func serve(ctx context.Context, _ uint32, req, reply *parcel.Parcel) error {
	verb, arg, _ := strings.Cut(req.ReadString(), " ")
	answer, err := served[verb](ctx, arg)
	reply.WriteString(fmt.Sprint(answer))
	reply.WriteString(placeOf(req.ViewBytes()))
	reply.WriteBytes(payload)
	return err
}

func call(ctx context.Context, name, order string) (answer, requestPlace, replyPlace string, err error) {
	service := proxies[name]
	if service == nil {
		if service, err = servicemanager.New(proc).Get(ctx, name); err != nil {
			return "", "", "", err
		}
		proxies[name] = service
	}
	req := service.NewRequest()
	req.WriteString(order)
	req.WriteBytes(payload)
	reply, err := service.Transact(ctx, 1, req)
	if err != nil {
		return "", "", "", err
	}
	defer reply.Release()
	return reply.ReadString(), reply.ReadString(), placeOf(reply.ViewBytes()), reply.Err()
}

var proxies = map[string]*binder.Object{}

// placeOf returns "buffer" or "lane" for a view of that shared memory, and else "copy".
func placeOf(view []byte) string {
	at := reflect.ValueOf(view).Pointer()
	maps, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(maps)) {
		if _, name, shared := strings.Cut(line, "memfd:binder-"); shared {
			var start, end uintptr
			if _, err := fmt.Sscanf(line, "%x-%x", &start, &end); err == nil && start <= at && at < end {
				return strings.Fields(name)[0]
			}
		}
	}
	return "copy"
}
