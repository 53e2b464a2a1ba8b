//go:build linux

package harness

import (
	"context"
	"errors"
	"fmt"
	"os"
)

const maxRounds = 1000

// A Plan is a whole run.
type Plan struct {
	Transports []Transport // those that Cases may name
	Cases      []Case
	Rounds     int
	ProfileDir string                  // if set, every worker writes a CPU profile there
	Progress   func(round int, c Case) // if set, called before each measurement
}

// A Result is the outcome of a case.
type Result struct {
	Case
	Figures     // the medians
	Rounds      []Figures
	Unsupported Unsupported // if set, there are no figures
}

// Run measures every case once per round, so that a drift of the machine touches all alike.
func (p Plan) Run(ctx context.Context) ([]Result, error) {
	if p.Rounds < 1 || p.Rounds > maxRounds {
		return nil, fmt.Errorf("rounds is %d, must be from 1 to %d", p.Rounds, maxRounds)
	}
	results := make([]Result, len(p.Cases))
	transports := make([]Transport, len(p.Cases))
	for i, c := range p.Cases {
		var err error
		if transports[i], err = Find(p.Transports, c.Transport); err != nil {
			return nil, err
		}
		if err := c.validate(); err != nil {
			return nil, err
		}
		results[i].Case = c
	}
	if p.ProfileDir != "" {
		if err := os.MkdirAll(p.ProfileDir, 0o777); err != nil {
			return nil, fmt.Errorf("directory for profiles: %w", err)
		}
	}

	for round := 1; round <= p.Rounds; round++ {
		for i, c := range p.Cases {
			r := &results[i]
			if r.Unsupported != "" {
				continue
			}
			if p.Progress != nil {
				p.Progress(round, c)
			}
			f, err := measure(ctx, transports[i], c, profilePrefix(p.ProfileDir, c, round))
			switch {
			case ctx.Err() != nil:
				return nil, context.Cause(ctx)
			case err == nil:
				r.Rounds = append(r.Rounds, f)
			case round > 1 || !errors.As(err, &r.Unsupported):
				return nil, fmt.Errorf("%v: %w", c, err)
			}
		}
	}
	for i, r := range results {
		if r.Unsupported == "" {
			results[i].Figures = median(r.Rounds)
		}
	}
	return results, nil
}
