package binder

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/gobinder/gobinder/internal/lent"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/ringbuf"
)

// An Option configures [Connect].
type Option func(*options)

type options struct {
	socket     string
	invitation *os.File
	wait       bool
	workers    int
	maxParcel  int
	noLanes    bool
	spin       time.Duration
	log        *slog.Logger
	around     *processInterceptors // apart, so that options stay comparable
}

const minParcelLimit = 1 << 10

func newOptions(list []Option) (options, error) {
	o := options{workers: 256, maxParcel: 256 << 20, spin: ringbuf.DefaultSpin, around: new(processInterceptors)}
	for _, apply := range list {
		apply(&o)
	}
	if o.log == nil {
		o.log = slog.Default()
	}
	if o.workers < 1 {
		return o, fmt.Errorf("binder: worker limit is %d, permitted: 1 or more", o.workers)
	}
	if o.maxParcel < minParcelLimit || o.maxParcel > parcel.MaxSize {
		return o, fmt.Errorf("binder: parcel size limit is %d, permitted: %d to %d", o.maxParcel, minParcelLimit, parcel.MaxSize)
	}
	return o, nil
}

// WithSocket names the broker's socket: a path, or "@name" for an abstract address. The default is
// [DefaultSocket]. A relative path starts from the working directory at the time of [Connect].
func WithSocket(address string) Option { return func(o *options) { o.socket = address } }

func init() {
	lent.WithInvitationFunc = func(socket *os.File) Option { return func(o *options) { o.invitation = socket } }
}

// WithWaitForBroker makes [Connect] wait, until its context ends, for a broker that has not started:
// while the socket or its directory is missing, dead or closed to this user. The error then matches
// both the context's and the last attempt's. A broker's refusal still fails at once, and so does the
// address of a private host that has gone.
func WithWaitForBroker() Option { return func(o *options) { o.wait = true } }

// WithMaxWorkers sets how many handlers may run at once; further calls queue. The default is 256. A
// call back into a waiting caller runs in that caller's place and does not count.
func WithMaxWorkers(n int) Option { return func(o *options) { o.workers = n } }

// WithMaxParcelSize sets the largest parcel that this process sends or accepts. The default is 256 MiB.
// A larger oneway call to this process is dropped and logged here, and its sender is not told.
func WithMaxParcelSize(bytes int) Option { return func(o *options) { o.maxParcel = bytes } }

// WithoutLanes sends every call to and from this process through the broker, so that it shares
// writable memory with no other peer.
func WithoutLanes() Option { return func(o *options) { o.noLanes = true } }

// WithSpin trades CPU for latency: it sets how long a wait polls before it sleeps. By default a wait
// polls for 50 to 125 µs, by what a system call costs on the machine, and only while that pays. With 0
// it never polls. With more than 50 µs it always polls that long, so calls that come within that time
// of each other never pay for a wake-up, and a CPU is busy meanwhile.
func WithSpin(d time.Duration) Option { return func(o *options) { o.spin = d } }

// WithLogger sets where panics and errors of oneway handlers are logged. The default is slog.Default.
// A logger that stalls holds up calls only for a moment; after that its records are queued, or dropped and counted.
func WithLogger(log *slog.Logger) Option { return func(o *options) { o.log = log } }

// An ObjectOption configures [NewObject].
type ObjectOption func(*local)

// RefuseLanes makes every call to the object come through the broker, in memory that its sender
// cannot change.
func RefuseLanes() ObjectOption { return func(l *local) { l.core.RefuseLanes = true } }

// RefuseFiles fails calls that carry descriptors, large blobs included, with [ErrFilesRefused].
func RefuseFiles() ObjectOption { return func(l *local) { l.core.RefuseFiles = true } }

// TrustLaneViews lets a view of a request from another user point into the lane, where that user can
// change it while it is read. By default such a view is a copy.
func TrustLaneViews() ObjectOption { return func(l *local) { l.core.TrustViews = true } }

// OwnGoroutine runs each call from another process on a new goroutine, which ends with it. A handler that
// locks its thread and changes it, as to enter a namespace, needs this: if it returns with the thread
// still locked, the thread ends too. By default one goroutine serves many calls, of any caller.
func OwnGoroutine() ObjectOption { return func(l *local) { l.core.OwnGoroutine = true } }

// OnUnreferenced runs f, on a goroutine of its own, each time the last other process lets go of the
// object or dies, once no call to it is left.
func OnUnreferenced(f func()) ObjectOption { return func(l *local) { l.onUnreferenced = f } }

// WithDescription sets what [Object.Description] returns: JSON, as package aidl/schema defines it.
func WithDescription(json string) ObjectOption { return func(l *local) { l.description = json } }

// WithDump sets what answers [Object.Dump]. Anyone who holds the object may ask; see [Caller].
func WithDump(dump func(ctx context.Context, w io.Writer, args []string) error) ObjectOption {
	return func(l *local) { l.dump = dump }
}

// WithPermissionPolicy makes a context manager's object answer [Process.HasPermission]. The function
// must not block.
func WithPermissionPolicy(holds func(who Identity, permission string) bool) ObjectOption {
	return func(l *local) { l.permissions = holds }
}
