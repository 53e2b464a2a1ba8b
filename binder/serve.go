package binder

import (
	"errors"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

var (
	errShuttingDown = fmt.Errorf("%w: its process is shutting down", ErrDeadObject)
	errHandlerQuit  = errors.New("the handler's goroutine exited")
)

// An incoming is a call to this process, from its record to its reply. They are reused.
type incoming struct {
	callState
	request arrival
	reply   draft
	fresh   *callContext // for the next call, made while nobody waits
}

type callState struct {
	caller         *peer
	export         *export // nil if the caller was never given it
	id             uint64
	code           uint32
	oneway, nested bool
	ctx            *callContext // nil if oneway
	refusal        error        // why the handler is not to run

	lane  *inLane
	place int    // in the lane's calls
	after uint64 // the brokered oneway call that it follows

	next    *incoming // in a queue
	placed  bool      // has one of the workers' places
	ordered bool      // is in its object's line of oneway calls
	loan    loan
}

// begin needs the dispatcher's lock.
func (c *incoming) begin(caller *peer, e *export, id uint64, code uint32, flags wire.Flags, chain uint64, timeout int64) {
	c.caller, c.export, c.id, c.code, c.oneway = caller, e, id, code, flags&wire.Oneway != 0
	if e != nil {
		e.calls++
	} else {
		c.refusal = ErrBadHandle
	}
	if c.oneway {
		return
	}
	c.nested = flags&wire.Nested != 0 && chain != 0
	if c.ctx, c.fresh = c.fresh, nil; c.ctx == nil {
		c.ctx = new(callContext)
	}
	c.ctx.caller, c.ctx.chain = caller, chain
	if timeout > 0 {
		c.ctx.setTimeout(time.Duration(timeout))
	}
}

// speed returns what is known of the speed of the call's handler.
func (c *incoming) speed() *speedRecord {
	if c.export == nil {
		return new(speedRecord)
	}
	return &c.export.object.local.speeds[c.code%speedRecords]
}

// A speedRecord counts how often in a row a handler was timed and found slow. Once is no proof, since
// any handler can lose its CPU.
type speedRecord struct{ strikes atomic.Int32 }

const (
	speedRecords = 32 // for each object; codes share them
	slowStrikes  = 2
)

func (r *speedRecord) slow() bool    { return r.strikes.Load() >= slowStrikes }
func (r *speedRecord) suspect() bool { return r.strikes.Load() > 0 }

func (r *speedRecord) add(took time.Duration) {
	if strikes := r.strikes.Load(); took > slowHandler {
		r.strikes.Store(min(strikes+1, slowStrikes))
	} else if strikes > 0 {
		r.strikes.Store(0)
	}
}

// serve runs the handler and answers, whatever the handler does.
func (c *incoming) serve(timed bool) {
	s, ctx := c.caller.session, c.caller.oneway
	var lane *laneBuffer
	if c.lane != nil {
		lane = &c.lane.buffer
	}
	reply := c.reply.open(s, c.caller.id, lane)
	if !c.oneway {
		if ctx = c.ctx; c.refusal == nil {
			c.refusal = ctx.Err() // its caller gave up while it was queued
		}
	}
	if c.refusal != nil {
		c.answer(c.refusal, false)
		return
	}

	var began time.Time
	if timed {
		began = time.Now()
	}
	err := errHandlerQuit
	defer func() {
		if cause := recover(); cause != nil {
			c.log("binder: a handler panicked", "panic", cause, "stack", string(debug.Stack()))
			// What it panicked with is for this process's log, not for a caller that may be anyone.
			err = fmt.Errorf("%w: the handler panicked", ErrIllegalState)
		}
		if timed {
			c.speed().add(time.Since(began))
		}
		c.answer(err, true)
	}()
	if err = c.export.object.serve(ctx, c.code, &c.request.parcel, reply); err != nil {
		// An error's methods are the handler's code too, so let them panic here if they will.
		_, _ = exceptionFor(err), refusalKind(err, true)
	}
}

// answer frees the request, and sends the reply or err.
func (c *incoming) answer(err error, fromHandler bool) {
	c.request.parcel.Release()
	c.request.free()
	if c.oneway {
		if err != nil && c.export != nil && !errors.Is(err, ErrClosed) {
			c.log("binder: a oneway call failed", "error", err)
		}
		c.reply.parcel.Release()
		return
	}
	if err == nil {
		err, fromHandler = c.send(&c.reply.parcel, 0), false
	} else if tooLarge, ok := errors.AsType[*TooLargeError](c.reply.parcel.Err()); ok {
		err, fromHandler = tooLarge, false
	}
	c.reply.parcel.Release()
	if err != nil {
		c.sendFailure(err, fromHandler)
	}
	c.ctx.end(callCanceled)
	c.fresh = new(callContext)
}

func (c *incoming) sendFailure(err error, fromHandler bool) {
	s := c.caller.session
	if errors.Is(s.failure(), ErrClosed) {
		err, fromHandler = errShuttingDown, false // and not the cancellation that it caused
	} else if s.failure() != nil {
		return // the caller hears that the broker is gone
	}
	failure := parcel.New()
	writeFailure(failure, err, fromHandler)
	if c.send(failure, wire.IsError) != nil {
		// Not even that could be sent. An empty failure takes no memory, and the caller must not hang.
		_ = c.send(parcel.New(), wire.IsError)
	}
	c.reply.vacate()
}

// send replies on the lane that the call came by if it can, and else through the broker.
func (c *incoming) send(reply *parcel.Parcel, flags wire.Flags) error {
	s, d := c.caller.session, &c.reply
	data, flat := reply.Flat()
	if err := d.checkSize(len(data)); err != nil && flags&wire.IsError == 0 {
		return err
	}
	var ok bool
	if l := c.lane; l != nil && flat {
		if data, ok = d.readyForLane(&l.buffer, data); ok && l.reply(c, data, flags) {
			return nil
		}
	}
	m := wire.Message{Op: wire.OpReply, Flags: flags, ID: c.id}
	if c.lane != nil {
		m.Lane = c.lane.id
	}
	contents := reply.Contents()
	contents.Data, ok = d.readyForBroker(data)
	objects, err := d.pack(s.process.lifetime, &m, &contents, ok)
	if err != nil {
		return err
	}
	posted := s.post(&m, objects)
	s.arena.freeAfter(d.giveUp(), posted)
	return nil
}

func (c *incoming) log(message string, args ...any) {
	c.caller.session.process.log.With("interface", c.export.object.local.descriptor, "code", c.code, "caller_pid", c.caller.PID).Error(message, args...)
}
