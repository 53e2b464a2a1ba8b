package blob

import (
	"container/list"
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

// borrow takes over h.FDs. A region is checked only when first seen, since seals are for good.
func borrow(h Handover) (*Blob, error) {
	id := identify(h.FDs[regionFD])
	cached := mappings.find(id, h.Size)
	if cached != nil {
		fdpass.CloseAll([]int{h.FDs[regionFD], h.FDs[lifeFD]})
	} else {
		region, err := h.openRegion()
		if err == nil {
			cached, err = mappings.add(id, region, h.FDs[lifeFD])
			_ = region.Close()
		}
		if err != nil {
			fdpass.CloseAll(h.FDs[leaseFD:])
			return nil, err
		}
	}
	return newBlob(Pooled, cached.mapping.Bytes()[:h.Size], &borrowed{cached, h.FDs[leaseFD]}), nil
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

// regionID names a memfd. Since Linux 5.9 their inode numbers have 64 bits and do not repeat.
type regionID struct{ device, inode uint64 }

// identify returns the zero ID, which is never found in the cache, for what is not a memfd.
func identify(fd int) regionID {
	// Asking for seals first keeps stat away from file systems where a peer could make it hang.
	var st unix.Stat_t
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0); err != nil || unix.Fstat(fd, &st) != nil {
		return regionID{}
	}
	return regionID{st.Dev, st.Ino}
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

// find returns a cached mapping of at least size bytes, counting one more blob in it, or nil.
func (c *mappingCache) find(id regionID, size int) *cachedMapping {
	c.mu.Lock()
	defer c.mu.Unlock()
	m := c.byID[id]
	if m == nil || id == (regionID{}) || m.size() < size {
		return nil
	}
	m.blobs++
	c.recent.MoveToFront(m.place)
	return m
}

// add maps region for one blob. On success it takes over life.
func (c *mappingCache) add(id regionID, region *shm.Region, life int) (*cachedMapping, error) {
	mapping, err := region.Map(shm.ReadOnly)
	if err != nil {
		return nil, err
	}
	m := &cachedMapping{id: id, mapping: mapping, life: hangup{fd: life}, blobs: 1}

	c.mu.Lock()
	defer c.mu.Unlock()
	if twin := c.byID[id]; twin != nil { // the region arrived twice at once
		c.evict(twin)
	}
	c.byID[id], m.place = m, c.recent.PushFront(m)
	c.bytes += m.size()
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
	c.bytes -= m.size()
	m.life.close()
	m.retireIfUnused()
}

func (m *cachedMapping) size() int { return len(m.mapping.Bytes()) }

func (m *cachedMapping) retireIfUnused() {
	if m.blobs == 0 && m.place == nil {
		_ = m.mapping.Retire() // on failure the memory stays mapped, which is safe
	}
}
