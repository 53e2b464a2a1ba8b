package blobmem

import (
	"cmp"
	"fmt"
	"slices"
)

// A Limit bounds a pool's regions, whether in use or idle. A zero field takes its default.
type Limit struct{ Regions, Bytes int }

// PoolConfig bounds a [Pool], as blob.PoolConfig describes.
type PoolConfig struct{ Total, PerRecipient Limit }

func (c PoolConfig) withDefaults() (_ PoolConfig, err error) {
	c.Total.Regions, c.PerRecipient.Regions, err = resolve("Regions", c.Total.Regions, c.PerRecipient.Regions, 128, 16)
	if err == nil {
		c.Total.Bytes, c.PerRecipient.Bytes, err = resolve("Bytes", c.Total.Bytes, c.PerRecipient.Bytes, 1<<30, 256<<20)
	}
	return c, err
}

func resolve(field string, total, each, defaultTotal, defaultEach int) (int, int, error) {
	if total < 0 || each < 0 {
		return 0, 0, fmt.Errorf("blob: pool: Total.%s is %d and PerRecipient.%[1]s is %[3]d, neither may be negative", field, total, each)
	}
	total = cmp.Or(total, max(defaultTotal, 4*each, each)) // 4*each may overflow
	each = cmp.Or(each, max(1, min(defaultEach, total/2)))
	if each > total {
		return 0, 0, fmt.Errorf("blob: pool: PerRecipient.%s is %d, must be at most Total.%[1]s, %[3]d", field, each, total)
	}
	return total, each, nil
}

// plus returns l, used as a tally, with one more region of size bytes.
func (l Limit) plus(size int) Limit { return Limit{l.Regions + 1, l.Bytes + size} }

func (l Limit) within(limit Limit) bool { return l.Regions <= limit.Regions && l.Bytes <= limit.Bytes }

// makeRoom reports whether one more region fits, removing the oldest idle ones if that makes it fit.
// The lock is held.
func (p *Pool) makeRoom(to Recipient, size int) (removed []*Region, ok bool) {
	fits := func(countIdle bool) (inShare, inTotal bool) {
		share, total := Limit{1, size}, Limit{1, size}
		for _, r := range p.regions {
			if r.idle() && !countIdle {
				continue
			}
			total = total.plus(r.size)
			if r.recipient == to {
				share = share.plus(r.size)
			}
		}
		return share.within(p.config.PerRecipient), total.within(p.config.Total)
	}
	if inShare, inTotal := fits(false); !inShare || !inTotal {
		return nil, false
	}
	for {
		inShare, inTotal := fits(true)
		if inShare && inTotal {
			return removed, true
		}
		oldest := slices.IndexFunc(p.regions, func(r *Region) bool {
			return r.idle() && (inShare || r.recipient == to)
		})
		removed = append(removed, p.regions[oldest])
		p.regions = slices.Delete(p.regions, oldest, oldest+1)
	}
}
