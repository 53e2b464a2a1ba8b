//go:build linux

package harness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	// warmCalls is twice what opens a lane. They are made with no gap, so within a second.
	warmCalls = 64
	// callerWarmCalls takes each of many callers round its buffers, which pages them in.
	callerWarmCalls = 8
	// gapWarmCalls lets adaptive waiting settle to the gap.
	gapWarmCalls = 64

	// Timed calls are this far apart on average, which keeps the clock near 1% of a fast case.
	sampleInterval = 5 * time.Microsecond
	maxSamples     = 200_000

	// Settle is the time after a burst in which CPU use counts as winding down, not as idling.
	Settle = 100 * time.Millisecond

	// patience is how much longer than planned a round may take.
	patience = 2 * time.Minute
)

// measure runs one round of c in fresh processes. With a profile prefix, each writes a CPU profile.
func measure(ctx context.Context, t Transport, c Case, profile string) (f Figures, err error) {
	limit := 4*c.Duration + patience
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("no result after %v", limit))
	defer cancel()
	s := newSession(ctx, c)
	defer func() { err = s.explain(errors.Join(err, s.close())) }()
	if err := s.open(t); err != nil {
		return f, err
	}
	p, err := s.warmUp()
	if err != nil {
		return f, err
	}
	if profile != "" {
		for _, w := range s.workers {
			if _, err := s.askOne(command{Op: opProfile, Path: profile + "-" + w.name + ".pprof"}, w); err != nil {
				return f, err
			}
		}
	}
	if _, err := ask(s.ctx, command{Op: opArm, Phase: p}, s.workers...); err != nil {
		return f, err
	}

	switch {
	case c.Idle:
		err = s.measureIdle(p, &f)
	case c.Neighbour.In != "":
		err = s.measureNeighbour(p, &f)
	default:
		err = s.measureCalls(p, &f)
	}
	if err != nil {
		return f, err
	}

	answers, err := ask(s.ctx, command{Op: opFinish}, s.workers...)
	if err != nil {
		return f, err
	}
	var latencies []float64
	for _, a := range answers {
		for _, l := range a.Latencies {
			latencies = append(latencies, float64(l))
		}
	}
	return f, f.setLatencies(latencies)
}

func profilePrefix(dir string, c Case, round int) string {
	if dir == "" {
		return ""
	}
	return filepath.Join(dir, fmt.Sprintf("%s-round%d", strings.ReplaceAll(c.String(), " ", "-"), round))
}

// warmUp calls until buffers are paged in and lanes are open, and plans the measured phase.
func (s *session) warmUp() (phase, error) {
	p := phase{
		Duration: min(max(s.Duration/5, 20*time.Millisecond), 200*time.Millisecond),
		MinCalls: max((warmCalls+s.Callers-1)/s.Callers, callerWarmCalls),
		Stride:   1,
	}
	var phases []phase
	if !s.Cold {
		phases = append(phases, p)
	}
	if s.Gap > 0 {
		longest := s.Duration
		if s.Paced {
			longest /= 3 // the slowest paces would double the length of a round
		}
		phases = append(phases, phase{Duration: min(gapWarmCalls*s.Gap, longest), Gap: s.Gap, Stride: 1})
	}
	last := &phases[len(phases)-1]
	last.Duration = max(last.Duration, s.WarmUp)
	var t tally
	for _, p := range phases {
		var err error
		if t, err = s.call(p); err != nil {
			return p, err
		}
	}

	p = phase{Duration: s.Duration, Gap: s.Gap}
	if s.Idle {
		p.Duration = min(s.Duration, 200*time.Millisecond)
	}
	expected := float64(t.Calls) * float64(p.Duration) / float64(t.End-t.Start)
	samples := min(max(float64(p.Duration/sampleInterval), 1), maxSamples)
	// An odd stride does not fall in step with a transport's batches.
	p.Stride = int(math.Ceil(expected/samples)) | 1
	if s.Neighbour.In != "" {
		p.Stride = 1 // the neighbour may slow calls a thousandfold
	}
	p.Samples = 2*min(int(expected)/p.Stride, maxSamples)/s.Conns() + 64
	return p, nil
}

// call runs one phase in all clients, and in others that are left out of the tally. A oneway phase
// ends when the server has handled all of it.
func (s *session) call(p phase, others ...*process) (tally, error) {
	answers, err := ask(s.ctx, command{Op: opCall, Phase: p}, slices.Concat(s.clients, others)...)
	if err != nil {
		return tally{}, err
	}
	total := tally{Start: math.MaxInt64}
	for _, a := range answers[:len(s.clients)] {
		total.Calls += a.Tally.Calls
		total.CPU += a.Tally.CPU
		total.Allocs += a.Tally.Allocs
		total.Start, total.End = min(total.Start, a.Tally.Start), max(total.End, a.Tally.End)
	}
	if !s.Oneway {
		return total, nil
	}
	handled, err := s.askOne(command{Op: opDrain}, s.server)
	if err == nil && handled.Tally.Calls != total.Calls {
		err = fmt.Errorf("%d messages handled of %d sent", handled.Tally.Calls, total.Calls)
	}
	total.End = handled.Tally.End
	return total, err
}

func (s *session) measureCalls(p phase, f *Figures) error {
	// Two counts in a row show what asking costs the server.
	var allocs [3]float64
	countAllocs := func(i int) error {
		a, err := s.askOne(command{Op: opAllocs}, s.server)
		allocs[i] = float64(a.Tally.Allocs)
		return err
	}
	if err := errors.Join(countAllocs(0), countAllocs(1)); err != nil {
		return context.Cause(s.ctx)
	}
	if s.Paced {
		if err := s.sleep(lull); err != nil {
			return err
		}
	}
	before, err := s.cpu()
	if err != nil {
		return err
	}
	t, err := s.call(p, s.crowd...)
	if err != nil {
		return err
	}
	after, err := s.cpu()
	if err != nil {
		return err
	}
	if err := countAllocs(2); err != nil {
		return err
	}

	calls := float64(t.Calls)
	f.setRate(t, s.Size)
	// The clients' own count leaves out the harness's work before and after the calls.
	used := after.minus(before)
	used.Client = float64(t.CPU)
	used.Total = used.Client + used.Server + used.Broker
	f.CPU = used.per(calls)
	f.CallerAllocs = float64(t.Allocs) / calls
	f.CalleeAllocs = max(allocs[2]-allocs[1]-(allocs[1]-allocs[0]), 0) / calls
	return nil
}

func (s *session) measureIdle(burst phase, f *Figures) error {
	t, err := s.call(burst)
	if err != nil {
		return err
	}
	f.setRate(t, s.Size)
	var (
		cpu      [3]CPU
		switches [3]int
	)
	for i, pause := range [3]time.Duration{0, Settle, s.Duration} {
		if err := s.sleep(pause); err != nil {
			return err
		}
		if cpu[i], err = s.cpu(); err != nil {
			return err
		}
		for _, p := range s.all {
			n, err := contextSwitches(p.cmd.Process.Pid)
			if err != nil {
				return err
			}
			switches[i] += n
		}
	}
	f.SettleCPU = cpu[1].minus(cpu[0]).Total
	f.IdleCPU = cpu[2].minus(cpu[1]).per(s.Duration.Seconds())
	f.IdleWakeups = float64(max(switches[2]-switches[1], 0)) / s.Duration.Seconds()
	return nil
}

func (s *session) measureNeighbour(p phase, f *Figures) error {
	home := s.server
	if s.Neighbour.In == Client {
		home = s.clients[0]
	}
	var (
		t        tally
		readings [3]hogReading
	)
	for i, step := range [3]func() error{
		func() error { return nil },
		func() error { return s.sleep(min(s.Duration, 300*time.Millisecond)) },
		func() (err error) { t, err = s.call(p); return err },
	} {
		if err := step(); err != nil {
			return err
		}
		a, err := s.askOne(command{Op: opHog}, home)
		if err != nil {
			return err
		}
		readings[i] = a.Hog
	}
	f.setRate(t, s.Size)
	f.LostQuiet = readings[1].lostSince(readings[0])
	f.LostBusy = readings[2].lostSince(readings[1])
	f.LostPerCall = max(f.LostBusy-f.LostQuiet, 0) * float64(readings[2].At-readings[1].At) / float64(t.Calls)
	return nil
}

func (s *session) sleep(d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	}
}

// cpu returns the CPU time that the session's processes have used so far.
func (s *session) cpu() (CPU, error) {
	var c CPU
	byRole := map[Role]*float64{Client: &c.Client, Crowd: &c.Client, Server: &c.Server, Broker: &c.Broker}
	for _, p := range s.all {
		used, err := cpuTime(p.cmd.Process.Pid)
		if err != nil {
			return c, cmp.Or(context.Cause(s.ctx), err)
		}
		*byRole[p.role] += float64(used)
		c.Total += float64(used)
	}
	return c, nil
}
