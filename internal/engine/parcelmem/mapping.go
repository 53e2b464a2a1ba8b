package parcelmem

import (
	"fmt"

	"github.com/gobinder/gobinder/shm"
)

// Map takes over fd, which must hold exactly size bytes.
func Map(fd, size int, p shm.Protection) (*shm.Mapping, error) {
	region, err := shm.Open(fd, size)
	if err != nil {
		return nil, err
	}
	defer region.Close()
	if region.Size() != size {
		return nil, fmt.Errorf("%w: %d bytes, expected %d", shm.ErrBadRegion, region.Size(), size)
	}
	return region.Map(p)
}

// Retire ends mappings, which may be nil, into which a user's stale view may still point.
func Retire(mappings ...*shm.Mapping) {
	for _, m := range mappings {
		if m != nil {
			_ = m.Retire() // on failure it stays mapped, which is safe
		}
	}
}
