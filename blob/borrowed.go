package blob

import (
	"container/list"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/shm"
)

// The most that a process keeps mapped of other processes' pools, beyond the blobs that it holds.
const (
	maxCachedRegions = 256
	maxCachedBytes   = 2 << 30
)

// borrowed is the store of a Pooled blob in its receiver.
type borrowed struct {
	cached *cachedMapping
	lease  int
}

// borrow takes over region and both pipes.
func borrow(region *shm.Region, size, lease, life int) (*Blob, error) {
	defer region.Close()
	cached, err := mappings.acquire(region, life)
	if err != nil {
		fdpass.CloseAll([]int{lease})
		return nil, err
	}
	return newBlob(Pooled, cached.mapping.Bytes()[:size], &borrowed{cached, lease}), nil
}

func (*borrowed) export(data []byte, to Recipient) (Handover, error) {
	b, err := From(data)
	if err != nil {
		return Handover{}, err
	}
	defer b.Release()
	return b.Export(to)
}

func (b *borrowed) release() {
	_ = unix.Close(b.lease)
	mappings.release(b.cached)
}

// regionID names a memfd. Its inode cannot be another's while our mapping keeps it alive.
type regionID struct {
	device, inode uint64
	size          int
}

type cachedMapping struct {
	id      regionID
	mapping *shm.Mapping
	life    hangup
	blobs   int           // that have not been released
	place   *list.Element // nil once evicted
}

// mappingCache keeps pool regions mapped from one blob to the next, which spares the receiver a page
// fault for every page. Each entry has a goroutine that evicts it when the pool drops the region.
type mappingCache struct {
	mu     sync.Mutex
	byID   map[regionID]*cachedMapping
	recent list.List // of *cachedMapping, last used at the front
	bytes  int
}

var mappings = mappingCache{byID: map[regionID]*cachedMapping{}}

// acquire returns the mapping of region, counting one more blob in it. It takes over life.
func (c *mappingCache) acquire(region *shm.Region, life int) (*cachedMapping, error) {
	var st unix.Stat_t
	if err := unix.Fstat(region.FD(), &st); err != nil {
		_ = unix.Close(life)
		return nil, fmt.Errorf("blob: %w", os.NewSyscallError("fstat", err))
	}
	id := regionID{st.Dev, st.Ino, region.Size()}

	c.mu.Lock()
	defer c.mu.Unlock()
	if m := c.byID[id]; m != nil {
		_ = unix.Close(life)
		m.blobs++
		c.recent.MoveToFront(m.place)
		return m, nil
	}
	mapping, err := region.Map(shm.ReadOnly)
	if err != nil {
		_ = unix.Close(life)
		return nil, err
	}
	m := &cachedMapping{id: id, mapping: mapping, life: hangup{fd: life}, blobs: 1}
	c.byID[id], m.place = m, c.recent.PushFront(m)
	c.bytes += id.size
	m.life.watch(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.evict(m)
	})
	for len(c.byID) > maxCachedRegions || c.bytes > maxCachedBytes {
		c.evict(c.recent.Back().Value.(*cachedMapping))
	}
	return m, nil
}

func (c *mappingCache) release(m *cachedMapping) {
	c.mu.Lock()
	defer c.mu.Unlock()
	m.blobs--
	m.retireIfUnused()
}

// evict is called with the lock held.
func (c *mappingCache) evict(m *cachedMapping) {
	if m.place == nil {
		return
	}
	c.recent.Remove(m.place)
	m.place = nil
	delete(c.byID, m.id)
	c.bytes -= m.id.size
	m.life.close()
	m.retireIfUnused()
}

func (m *cachedMapping) retireIfUnused() {
	if m.blobs == 0 && m.place == nil {
		_ = m.mapping.Retire() // on failure the memory stays mapped, which is safe
	}
}
