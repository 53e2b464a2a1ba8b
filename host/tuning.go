package host

import (
	"errors"
	"fmt"
	"math/bits"
	"strconv"
	"strings"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
)

// fileBroker and fileLanes are the stored form of the settings that a reload does not change.
type fileBroker struct {
	BufferSize scalar `toml:"buffer_size"`
	RingSize   scalar `toml:"ring_size"`
	Spin       scalar `toml:"spin"`
}

type fileLanes struct {
	Disabled bool   `toml:"disabled"`
	After    int    `toml:"after"`
	Idle     scalar `toml:"idle"`
}

func (f fileBroker) apply(c *Config) (err error) {
	if c.BufferSize, err = f.BufferSize.size("broker.buffer_size", wire.MinBuffer, wire.MaxBuffer); err != nil {
		return err
	}
	if c.RingSize, err = f.RingSize.size("broker.ring_size", wire.MinRing, wire.MaxRing); err != nil {
		return err
	}
	if f.Spin == "never" {
		c.Spin = -1
	} else if c.Spin, err = f.Spin.duration("broker.spin"); err == nil && f.Spin != "" && c.Spin <= 0 {
		return key("broker.spin").wrong(errors.New(`it must be above zero, or "never"`))
	}
	return err
}

func (f fileLanes) apply(c *Config) (err error) {
	c.Lanes.Disabled, c.Lanes.After = f.Disabled, f.After
	if f.After < 0 {
		return key("lanes.after").wrong(fmt.Errorf("%d is negative; use a count, or 0 for the default", f.After))
	}
	if c.Lanes.Idle, err = f.Idle.duration("lanes.idle"); c.Lanes.Idle < 0 {
		return key("lanes.idle").wrong(fmt.Errorf("%s is negative", f.Idle))
	}
	return err
}

// duration returns 0 for a key that is absent.
func (s scalar) duration(at key) (time.Duration, error) {
	d, err := time.ParseDuration(string(s))
	if err != nil && s != "" {
		return 0, at.wrong(fmt.Errorf(`%q is not a duration such as "10s" or "500ms"`, s))
	}
	return d, nil
}

var sizeUnits = []string{"KiB", "MiB", "GiB"}

// size returns a power of two from low to high, or 0 for the default.
func (s scalar) size(at key, low, high uint64) (int, error) {
	if s == "" {
		return 0, nil
	}
	digits, shift := string(s), 0
	for i, unit := range sizeUnits {
		if rest, ok := strings.CutSuffix(string(s), unit); ok {
			digits, shift = strings.TrimSpace(rest), 10*(i+1)
		}
	}
	n, err := strconv.ParseUint(digits, 0, 64) // base 0 takes TOML's 0x and underscores
	switch {
	case err != nil:
		return 0, at.wrong(fmt.Errorf(`%q is not a size such as "64MiB", "16KiB" or 4096`, s))
	case n != 0 && (bits.OnesCount64(n) != 1 || n > high>>shift || n<<shift < low):
		return 0, at.wrong(fmt.Errorf("the size is %s, permitted: a power of two from %s to %s", s, sizeText(low), sizeText(high)))
	}
	return int(n << shift), nil
}

// sizeText spells a power of two from 1 KiB up.
func sizeText(n uint64) string {
	unit := bits.TrailingZeros64(n) / 10
	return fmt.Sprint(n>>(10*unit), sizeUnits[unit-1])
}
