package host

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
)

// fileBroker and fileLanes are the stored form of the settings that a reload does not change.
type fileBroker struct {
	BufferSize *scalar `toml:"buffer_size"`
	RingSize   *scalar `toml:"ring_size"`
	Spin       scalar  `toml:"spin"`
}

type fileLanes struct {
	Disabled bool   `toml:"disabled"`
	After    int    `toml:"after"`
	Idle     scalar `toml:"idle"`
}

func (f fileBroker) apply(c *Config) (err error) {
	if c.BufferSize, err = f.BufferSize.powerOfTwo("broker.buffer_size", wire.MinBuffer, wire.MaxBuffer); err != nil {
		return err
	}
	if c.RingSize, err = f.RingSize.powerOfTwo("broker.ring_size", wire.MinRing, wire.MaxRing); err != nil {
		return err
	}
	if strings.EqualFold(string(f.Spin), "never") {
		c.Spin = -1
	} else if c.Spin, err = f.Spin.duration("broker.spin"); err != nil {
		return fmt.Errorf(`%w, nor "never"`, err)
	} else if f.Spin != "" && c.Spin <= 0 {
		return key("broker.spin").wrong(errors.New(`it must be above zero, or "never"`))
	}
	return nil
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
