//go:build linux

package blob_test

import (
	"context"
	"fmt"
	"io"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

func TestMain(m *testing.M) {
	bindertest.Register("peer", func(ctx context.Context, self *bindertest.Self) error {
		pool, err := blob.NewPool(blob.PoolConfig{})
		if err != nil {
			return err
		}
		defer pool.Close()
		return self.Serve(ctx, self.Args()[0], binder.NewObject("test.IPeer", &peer{pool: pool}))
	})
	bindertest.RunIfChild()
	goleak.VerifyTestMain(m)
}

// What the peer can be asked to do.
const (
	doKeep    = binder.FirstCall + iota // read a blob and hold it, releasing the one held before
	doShow                              // reply with a copy of the blob held
	doFill                              // write ones over the blob held
	doRelease                           // release the blob held
	doDrop                              // read a blob and release it untouched
	doIgnore                            // leave the request unread
	doFetch                             // reply with a pooled blob of sevens
	doSum                               // read a blob by ReadAt, or by View if a flag says so; reply with the sum of its bytes
)

// peer is the service in the child process.
type peer struct {
	pool *blob.Pool
	mu   sync.Mutex
	held *blob.Blob
}

func (s *peer) ServeBinder(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch code {
	case doKeep:
		s.held.Release()
		s.held = req.ReadBlob()
	case doShow:
		reply.WriteBytes(s.held.View())
	case doFill:
		fill(s.held, 1)
	case doRelease:
		s.held.Release()
	case doDrop:
		req.ReadBlob().Release()
	case doIgnore:
	case doFetch:
		b, err := s.pool.Get(ctx, reply.Recipient(), large)
		if err != nil {
			return err
		}
		defer b.Release()
		fill(b, 7)
		reply.WriteBlob(b)
	case doSum:
		b := req.ReadBlob()
		defer b.Release()
		var total sum
		if req.ReadBool() {
			_, _ = total.Write(b.View())
		} else if _, err := io.Copy(&total, io.NewSectionReader(b, 0, int64(b.Len()))); err != nil {
			return err
		}
		reply.WriteInt64(int64(total))
		reply.WriteInt64(residentBytes())
	default:
		return binder.ErrUnknownTransaction
	}
	return nil
}

// remote is the test's handle on a peer.
type remote struct {
	*binder.Object
	t     testing.TB
	child *bindertest.Child
	pid   string
}

func startPeer(t testing.TB, sys *bindertest.System, name string) remote {
	child := sys.Start("peer", bindertest.Args(name))
	return remote{sys.Service(name), t, child, fmt.Sprint(child.PID())}
}

func (r remote) recipient() blob.Recipient {
	req := r.NewRequest()
	defer req.Release()
	return req.Recipient()
}

// call sends b, which may be nil, and returns the reply, which lasts until the test ends.
func (r remote) call(code uint32, b *blob.Blob) *parcel.Parcel {
	r.t.Helper()
	req := r.NewRequest()
	req.WriteBlob(b)
	reply, err := r.Transact(r.t.Context(), code, req)
	check(r.t, err)
	r.t.Cleanup(reply.Release)
	return reply
}

// lend sends a pooled blob full of value.
func (r remote) lend(pool *blob.Pool, code uint32, value byte) {
	r.t.Helper()
	b := get(r.t, pool, r.recipient(), large)
	defer b.Release()
	fill(b, value)
	r.call(code, b)
}

func (r remote) wantHeld(value byte) {
	r.t.Helper()
	reply := r.call(doShow, nil)
	if !holdsOnly(reply.ViewBytes(), value) {
		r.t.Fatalf("the peer's blob does not hold %d throughout", value)
	}
}
