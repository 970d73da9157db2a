import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import io.cloudevents.CloudEvent;
import io.cloudevents.kafka.CloudEventDeserializer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.Set;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.StringDeserializer;

/**
 * An example consumer: follows opportunities, drops repeats, and prints each order while it is open.
 *
 * <p>Its arguments are a file of Kafka client properties, and the topic. It reads from the start each time,
 * since that is how it learns what is open.
 */
public class FollowAlerts {
    /** How many closed opportunities to remember. Repeats come soon after their originals. */
    private static final int MEMORY = 100_000;
    private static final ObjectMapper JSON = new ObjectMapper();

    /** The ids of the events seen so far, for each open opportunity. */
    private final Map<String, Set<String>> open = new HashMap<>();
    private final Set<String> closed = new LinkedHashSet<>();

    public static void main(String[] args) throws IOException {
        if (args.length != 2) {
            System.err.println("usage: FollowAlerts CLIENT_PROPERTIES TOPIC");
            System.exit(2);
        }
        var properties = new Properties();
        properties.put("auto.offset.reset", "earliest");
        properties.put("allow.auto.create.topics", "false");
        try (var file = Files.newBufferedReader(Path.of(args[0]))) {
            properties.load(file);
        }
        var alerts = new FollowAlerts();
        try (var consumer = new KafkaConsumer<>(properties, new StringDeserializer(), new CloudEventDeserializer())) {
            List<TopicPartition> partitions = consumer.partitionsFor(args[1]).stream()
                    .map(found -> new TopicPartition(found.topic(), found.partition()))
                    .toList();
            if (partitions.isEmpty()) {
                System.err.println("there is no topic " + args[1]);
                System.exit(1);
            }
            consumer.assign(partitions);
            while (true) {
                for (var record : consumer.poll(Duration.ofSeconds(1))) {
                    alerts.take(record.value());
                }
            }
        }
    }

    private void take(CloudEvent event) throws IOException {
        if (!event.getType().equals("basketwatch.opportunity.v1")) {
            return;
        }
        JsonNode data = JSON.readTree(event.getData().toBytes());
        String alert = data.get("opportunity_id").asText();
        String state = data.get("state").asText();
        // The first closing event is final: a replica that has lost its book can still deliver late ones.
        if (closed.contains(alert) || !open.computeIfAbsent(alert, id -> new HashSet<>()).add(event.getId())) {
            return;
        }
        if (!state.equals("opened") && !state.equals("updated")) {
            open.remove(alert);
            closed.add(alert);
            if (closed.size() > MEMORY) {
                closed.remove(closed.iterator().next());
            }
        }
        System.out.printf("%s %-8s %s profit %.2f; %d open%n",
                event.getTime(), state, event.getSubject(), data.get("profit").asDouble(), open.size());
        // A closing event repeats the last order, which must no longer be sent.
        if (open.containsKey(alert)) {
            data.get("legs").forEach(leg -> System.out.println("  " + describe(leg)));
        }
    }

    private static String describe(JsonNode leg) {
        long contracts = leg.get("contracts").asLong();
        var words = new StringBuilder((contracts > 0 ? "buy " : "sell ") + Math.abs(contracts));
        for (String field : List.of("underlying", "expiry", "strike", "type")) {
            if (leg.hasNonNull(field)) {
                words.append(' ').append(leg.get(field).asText());
            }
        }
        return words + " at " + leg.get("price").asText();
    }
}
