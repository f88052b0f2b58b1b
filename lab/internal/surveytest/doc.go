// Package surveytest tests package survey on the simulator, and through real daemons.
package surveytest
