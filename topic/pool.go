package topic

import (
	"slices"
	"time"

	"github.com/gobinder/gobinder/topic/internal/ledger"
)

// trimEvery is how often unused buffers are looked for. One goes when it is found for the second time.
var trimEvery = time.Second

// A pool is the memory behind the ledger's buffers, and tells the members of each that comes or goes.
// Its publisher's lock guards it.
type pool struct {
	p               *publisher
	buffers         map[uint64]ownMemory
	borrowed        []uint64
	bytes, maxBytes int
	lingering       int         // bytes that it has dropped, and a subscriber still has
	trimmer         *time.Timer // nil unless it runs
}

func (o *pool) init(p *publisher) {
	o.p, o.buffers = p, map[uint64]ownMemory{}
	o.maxBytes = p.config.limits().Buffers() * p.config.bufferSize(p.config.MaxSize, p.header.size)
}

// Make implements ledger.Store.
func (o *pool) Make(id uint64, size int) ([]byte, error) {
	memory, err := newMemory("gobinder-topic-buffer", size)
	if err != nil {
		return nil, err
	}
	o.buffers[id] = memory
	o.bytes += size
	for _, m := range o.p.members {
		m.tell(notice{id, memory.region.FD()})
	}
	return memory.mapping.Bytes(), nil
}

// Drop implements ledger.Store.
func (o *pool) Drop(id uint64) {
	memory := o.buffers[id]
	delete(o.buffers, id)
	o.bytes -= memory.region.Size()
	for _, m := range o.p.members {
		m.tell(notice{id, -1})
	}
	if !o.p.closed {
		lingering.add(o, memory)
	}
	memory.free()
}

func (o *pool) unlend(id uint64) {
	at := slices.Index(o.borrowed, id)
	o.borrowed = slices.Delete(o.borrowed, at, at+1)
}

// trimLater is called whenever a buffer may have fallen out of use.
func (o *pool) trimLater() {
	if o.trimmer == nil && !o.p.closed {
		o.trimmer = time.AfterFunc(trimEvery, o.trim)
	}
}

func (o *pool) trim() {
	o.p.mu.Lock()
	defer o.p.mu.Unlock()
	if o.trimmer = nil; o.p.closed {
		return
	}
	// While subscribers keep what is dropped, dropping more would only have them keep its successors too.
	// So a buffer goes only if it can be counted.
	if o.p.ledger.Trim(func(b *ledger.Buffer) bool {
		return o.lingering+len(b.Memory) <= o.maxBytes && lingering.add(o, o.buffers[b.ID])
	}) {
		o.trimLater()
	}
}

// freed hears that a dropped buffer has gone. It takes the lock.
func (o *pool) freed(size int) {
	o.p.mu.Lock()
	defer o.p.mu.Unlock()
	if !o.p.closed {
		o.lingering -= size
		o.trimLater()
	}
}

func (o *pool) close() {
	if o.trimmer != nil {
		o.trimmer.Stop()
	}
	lingering.forget(o)
	o.lingering = 0
	for id := range o.buffers {
		if !slices.Contains(o.borrowed, id) {
			o.Drop(id)
		}
	}
}
