# Tries ports between hosts before their programs are there. Every Debian and Ubuntu has this much of Perl.
#   listen ADDRESS PROTOCOL/PORT...   listens for a while, and prints its process id and what it has bound
#   try PROTOCOL/ADDRESS/PORT...      prints each with open, refused or silent
use strict;
use IO::Select;
use IO::Socket::IP;
$| = 1;

sub answer {
  my ($socket) = @_;
  return $socket->accept if $socket->socktype == SOCK_STREAM;
  my $sender = $socket->recv(my $datagram, 64);
  $socket->send($datagram, 0, $sender) if $datagram eq "warrenctl";
}

sub listen_on {
  my ($address, @ports) = @_;
  my $sockets = IO::Select->new;
  for (@ports) {
    my ($protocol, $port) = split "/";
    my @queue = $protocol eq "tcp" ? (Listen => 128, ReuseAddr => 1) : ();
    my $socket = IO::Socket::IP->new(LocalHost => $address, LocalPort => $port, Proto => $protocol, @queue) or next;
    $sockets->add($socket);
    print "bound $_\n";
  }
  my $pid = fork // die "cannot fork";
  return print "pid $pid\n" if $pid;
  close $_ for \*STDIN, \*STDOUT, \*STDERR;
  # It ends by itself if the run dies.
  alarm 60;
  while (my @ready = $sockets->can_read) { answer($_) for @ready }
}

sub outcome {
  my ($protocol, $address, $port) = split "/", shift;
  my $socket = IO::Socket::IP->new(PeerHost => $address, PeerPort => $port, Proto => $protocol, Timeout => 4);
  return $!{ECONNREFUSED} ? "refused" : "silent" unless $socket;
  return "open" if $protocol eq "tcp";
  for (1 .. 8) {
    $socket->send("warrenctl");
    return defined $socket->recv(my $echo, 64) ? "open" : "refused" if IO::Select->new($socket)->can_read(0.5);
  }
  return "silent";
}

sub try_each {
  for (@_) {
    next if fork // die "cannot fork";
    print "$_ " . outcome($_) . "\n";
    exit;
  }
  1 while wait > 0;
}

shift(@ARGV) eq "listen" ? listen_on(@ARGV) : try_each(@ARGV);
