package wire

import "fmt"

// Status says why a command failed or a lane ended.
type Status uint32

// The statuses.
const (
	OK Status = iota
	Dead
	BadHandle
	BufferFull
	Canceled
	NoResources
	Denied
	ContextTaken
	LaneCorrupt
	WrongVersion
	QuotaExceeded Status = 0x100 // plus a Quota, plus PerUser if it was the user's

	// PerUser marks a quota that all of a user's processes share.
	PerUser Status = 0x80
)

// Quota names something that the broker counts against a process.
type Quota uint8

// The quotas.
const (
	Connections Quota = iota
	Handles
	Nodes
	DeathLinks
	Descriptors
	Calls
	Lanes
	QueuedBytes
	QuotaCount
)

var quotaNames = [QuotaCount]string{
	"connections", "handles", "nodes", "death_links", "descriptors", "calls", "lanes", "queued_bytes",
}

// String returns the quota's key in the configuration file.
func (q Quota) String() string { return quotaNames[q] }

// Quota reports which quota s is about, if any.
func (s Status) Quota() (q Quota, perUser, ok bool) {
	rest := s &^ (QuotaExceeded | PerUser)
	return Quota(rest), s&PerUser != 0, s&QuotaExceeded != 0 && rest < Status(QuotaCount)
}

var statusText = map[Status]string{
	OK:           "ok",
	Dead:         "dead object",
	BadHandle:    "no such handle",
	BufferFull:   "the receiver's buffer is full",
	Canceled:     "canceled by the caller",
	NoResources:  "the broker is out of descriptors or memory",
	Denied:       "permission denied",
	ContextTaken: "there is a context manager already",
	LaneCorrupt:  "the peer corrupted the lane",
	WrongVersion: "wrong protocol version",
}

func (s Status) String() string {
	if q, perUser, ok := s.Quota(); ok {
		if perUser {
			return "per-user quota " + q.String() + " exceeded"
		}
		return "per-process quota " + q.String() + " exceeded"
	}
	if text, ok := statusText[s]; ok {
		return text
	}
	return fmt.Sprintf("status %d", uint32(s))
}
