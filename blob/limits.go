package blob

import (
	"cmp"
	"fmt"
)

// A Limit bounds a pool's regions, whether in use or idle. A zero field takes its default.
type Limit struct {
	Regions int
	Bytes   int
}

// PoolConfig bounds a [Pool]. The zero value suits video frames going to a few receivers.
type PoolConfig struct {
	// Total defaults to 128 regions and 1 GiB, or to four times PerRecipient if that is more.
	Total Limit
	// PerRecipient is the most that a stalled receiver can tie up, and so also bounds one blob. It
	// defaults to 16 regions and 256 MiB, or to half of Total if that is less.
	PerRecipient Limit
}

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
