//go:build linux

package keeper

import (
	"errors"
	"syscall"
)

// Marker is the environment variable that makes a keeper of a process. The command does not get it,
// for its environment comes in the request.
const Marker = "GOBINDER_KEEPER"

// A keeper's first three descriptors are the command's. The others are these.
const (
	// ControlFD is a stream socket. The program sends a Request, and then a byte for each signal that
	// the tree is to get. The keeper sends Reports.
	ControlFD = 3 + iota
	// OutputFD reads what the tree prints. The keeper uses it only once the program is gone.
	OutputFD
	// FirstExtraFD is the first of those that the command gets from 3 up.
	FirstExtraFD
)

const (
	wordSize   = 8
	maxRequest = 16 << 20 // more than exec takes
)

// PIDSize is the length of the pid that follows a request to adopt.
const PIDSize = wordSize

// A Request says what to start. Both ends are one binary, so its encoding may change freely.
type Request struct {
	// Adopt means that the command is running already, as the keeper's child, and that its pid follows the
	// request. Only Parent and Grace are set.
	Adopt     bool
	Path, Dir string
	Args, Env []string
	Extra     []bool // for each further descriptor, whether it is open
	Sys       syscall.SysProcAttr
	Parent    int   // the program's pid
	Grace     int64 // nanoseconds from SIGTERM to SIGKILL, once the program is gone
}

// Encode returns the request as it is sent.
func (r *Request) Encode() []byte { return Encode(func(f Fields) { r.fields(f.c) }) }

func readRequest() (*Request, error) {
	r := new(Request)
	if _, err := syscall.Getpeername(ControlFD); err != nil || Receive(ControlFD, func(f Fields) { r.fields(f.c) }) != nil {
		return nil, errors.New("$" + Marker + " is set, and there is no request; unset it to run this program")
	}
	return r, nil
}

func (r *Request) fields(c *codec) {
	flag(c, &r.Adopt)
	text(c, &r.Path)
	text(c, &r.Dir)
	list(c, &r.Args, text)
	list(c, &r.Env, text)
	list(c, &r.Extra, flag)
	number(c, &r.Parent)
	number(c, &r.Grace)

	sys := &r.Sys
	text(c, &sys.Chroot)
	flag(c, &sys.Setctty)
	number(c, &sys.Ctty)
	number(c, &sys.Cloneflags)
	number(c, &sys.Unshareflags)
	list(c, &sys.UidMappings, mapping)
	list(c, &sys.GidMappings, mapping)
	flag(c, &sys.GidMappingsEnableSetgroups)
	list(c, &sys.AmbientCaps, number)
	other := sys.Credential != nil
	if flag(c, &other); other {
		var who syscall.Credential
		if !c.reading {
			who = *sys.Credential
		}
		number(c, &who.Uid)
		number(c, &who.Gid)
		list(c, &who.Groups, number)
		flag(c, &who.NoSetGroups)
		sys.Credential = &who
	}
}

// A Kind is what a Report tells of.
type Kind int

// The reports, in the order that they come.
const (
	Starting Kind = iota + 1 // until this, the command has not been run
	Failed                   // Value is the error number
	Started                  // PID is the command's
	Exited                   // PID was reaped, and Value is its status; for an orphan, sent only if there is room
	Empty                    // no descendant is left
)

// ReportSize is the length of an encoded Report.
const ReportSize = 3 * wordSize

// A Report is a keeper's message to the program.
type Report struct {
	Kind  Kind
	PID   int
	Value uint32
}

// DecodeReport reads a report.
func DecodeReport(data [ReportSize]byte) (r Report) {
	r.fields(&codec{reading: true, data: data[:]})
	return r
}

func (r Report) send(flags int) {
	var c codec
	r.fields(&c)
	_, _ = syscall.SendmsgN(ControlFD, c.data, nil, nil, flags|syscall.MSG_NOSIGNAL) // listen hears if the program is gone
}

func (r *Report) fields(c *codec) {
	number(c, &r.Kind)
	number(c, &r.PID)
	number(c, &r.Value)
}

// A codec reads or writes, so that one list of fields serves both ways.
type codec struct {
	reading bool
	data    []byte
}

func number[T ~int | int64 | uint32 | uintptr](c *codec, value *T) {
	word := uint64(*value)
	if !c.reading {
		for i := range wordSize {
			c.data = append(c.data, byte(word>>(8*i)))
		}
		return
	}
	word = 0
	for i, b := range c.data[:wordSize] {
		word |= uint64(b) << (8 * i)
	}
	*value, c.data = T(word), c.data[wordSize:]
}

func flag(c *codec, value *bool) {
	var n int
	if *value {
		n = 1
	}
	if number(c, &n); c.reading {
		*value = n != 0
	}
}

func text(c *codec, value *string) {
	size := len(*value)
	if number(c, &size); c.reading {
		*value, c.data = string(c.data[:size]), c.data[size:]
	} else {
		c.data = append(c.data, *value...)
	}
}

func list[T any](c *codec, values *[]T, each func(*codec, *T)) {
	size := len(*values)
	if number(c, &size); c.reading && size > 0 {
		*values = make([]T, size)
	}
	for i := range *values {
		each(c, &(*values)[i])
	}
}

func mapping(c *codec, m *syscall.SysProcIDMap) {
	number(c, &m.ContainerID)
	number(c, &m.HostID)
	number(c, &m.Size)
}
