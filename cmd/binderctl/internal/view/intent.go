package view

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/gobinder/gobinder/cmd/binderctl/internal/plain"
)

// Heard is an intent that has arrived.
type Heard struct {
	Time       time.Time `json:"time"`
	PID        int       `json:"pid"`
	UID        uint32    `json:"uid"`
	Action     string    `json:"action"`
	Data       string    `json:"data,omitempty"`
	Type       string    `json:"type,omitempty"`
	Categories []string  `json:"categories,omitempty"`
	Extras     any       `json:"extras,omitempty"`
	Broadcast  bool      `json:"broadcast"`
	Missed     int       `json:"missed"`
}

// Line writes h. What the sender chose is quoted, so that it cannot pass for another field.
func (h Heard) Line(w io.Writer) {
	if h.Missed > 0 {
		Linef(w, "missed %s", count(h.Missed, "broadcast"))
	}
	var extras strings.Builder
	if h.Extras != nil {
		_ = plain.JSON(&extras, h.Extras, "") // it was made to be encoded
	}
	Linef(w, "%s pid=%d uid=%s action=%q%s%s%s%s", h.Time.Format(clock), h.PID, account(h.UID), h.Action,
		when(h.Data != "", fmt.Sprintf(" data=%q", h.Data)),
		when(h.Type != "", fmt.Sprintf(" type=%q", h.Type)),
		when(len(h.Categories) > 0, fmt.Sprintf(" categories=%q", h.Categories)),
		when(extras.Len() > 0, " extras="+strings.TrimSpace(extras.String())))
}

// Queued writes how many receivers a broadcast reached.
func Queued(w io.Writer, receivers int) { Linef(w, "queued for %s", count(receivers, "receiver")) }
